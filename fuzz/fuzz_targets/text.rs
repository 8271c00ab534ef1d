//! Decoding gives clean UTF-8 or `NOT_TEXT`, from a file as from memory, and undoes encoding.
#![no_main]

use std::fs;

use waitless_fuzz::SCRATCH;
use waitless_storage::error::{Code, Result};
use waitless_storage::text::Text;

#[rustfmt::skip]
const LABELS: [&str; 11] = [
    "utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be", "latin1", "shift_jis", "iso-2022-jp",
    "gb18030", "euc-kr", "big5",
];

fn normal(text: &str) -> String {
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The text, its encoding, and whether it is guessed and damaged; `None` if it is binary.
fn checked(result: Result<Text>, source: &[u8]) -> Option<(String, &'static str, bool, bool)> {
    let text = result.inspect_err(|error| assert_eq!(error.code(), Code::NOT_TEXT)).ok()?;
    let string = str::from_utf8(text.as_str().as_bytes()).expect("a `str` is UTF-8");
    assert!(!string.contains('\r') && !string.starts_with('\u{FEFF}'));
    assert_eq!(text.source_len(), source.len());
    assert!(string.len() <= 3 * source.len());
    if text.encoding() == "UTF-8" {
        let valid = str::from_utf8(source).ok();
        assert_eq!(text.is_damaged(), valid.is_none());
        assert!(valid.is_none_or(|valid| string == normal(valid)));
    }
    Some((string.to_owned(), text.encoding(), text.is_guessed(), text.is_damaged()))
}

fn encode(text: &str, label: &str) -> Vec<u8> {
    match label {
        "utf-16le" => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "utf-16be" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        "utf-32le" => text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        "utf-32be" => text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        _ => text.into(),
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let found = checked(Text::decode(input.to_vec()), input);
    fs::write(&*SCRATCH, input).unwrap();
    assert_eq!(found, checked(Text::read(&*SCRATCH), input));
    if let Some((text, encoding, _, damaged)) = found {
        let named = checked(Text::decode_as(input.to_vec(), encoding), input);
        // A guess at UTF-16 or UTF-32 tolerates a few more control characters than a name does.
        let is_borderline = ["UTF-16", "UTF-32"].iter().any(|wide| encoding.starts_with(wide))
            && text.contains(|c: char| c.is_control() && !c.is_whitespace());
        if named.is_some() || !is_borderline {
            assert_eq!(named, Some((text, encoding, false, damaged)));
        }
    }

    let label = LABELS[input.len() % LABELS.len()];
    let named = checked(Text::decode_as(input.to_vec(), label), input);
    assert_eq!(named, checked(Text::read_as(&*SCRATCH, label), input));

    // Without control characters, any text survives any Unicode encoding that has a mark.
    let mut text = format!("\u{FEFF}{}", String::from_utf8_lossy(input));
    text.retain(|c| !c.is_control() || c == '\r' || c == '\n');
    let label = LABELS[input.len() % 5];
    let bytes = encode(&text, label);
    let (decoded, encoding, guessed, damaged) =
        checked(Text::decode(bytes.clone()), &bytes).expect("text was taken for binary");
    assert!(encoding.eq_ignore_ascii_case(label) && !guessed && !damaged);
    assert_eq!(decoded, normal(&text));
});
