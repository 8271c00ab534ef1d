//! The tokenizer against the plain model.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::{model, seeded, tokenize};

const MARKUP: &[&str] = &[
    "<",
    "<a",
    "<é",
    "</",
    "</b",
    ">",
    "/>",
    "<?",
    "?>",
    "<!",
    "<!--",
    "-->",
    "-",
    "<![",
    "[",
    "]",
    "<![CDATA[",
    "]]>",
    "<!DOCTYPE",
    "<!doctype",
    "<!E",
    "=",
    "= ",
    "\"",
    "'",
    " ",
    "\u{A0}",
    "x",
];
const UNICODE: &[&str] = &[
    "ß", "É", "α", "ᾳ", "Я", "語", "한", "\u{1112}", "\u{1161}", "\u{11AB}", "क", "\u{94D}", "ि",
    "\u{301}", "\u{345}", "\u{64E}", "\u{651}", "\u{200D}", "½", "Ⅳ", "™", "≠", "\u{FDFA}",
    "\u{FF9E}", "𐐀", "\u{3000}", "\u{85}", "a", "1", ".",
];

fn one_of(pieces: &'static [&str]) -> impl Strategy<Value = Vec<u8>> {
    select(pieces).prop_map(Vec::from)
}

/// Runs of one ASCII character, some as long as a vector window.
fn ascii() -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![select(&b"azAZ09  \n"[..]), 0..0x80_u8];
    (byte, prop_oneof![9 => 1..6_usize, 1 => 55..70_usize]).prop_map(|(byte, len)| vec![byte; len])
}

fn anything() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        4 => ascii(),
        2 => one_of(MARKUP),
        3 => one_of(UNICODE),
        1 => any::<char>().prop_map(|c| c.to_string().into_bytes()),
        1 => vec(0x80..=0xFF_u8, 1..4),
    ]
}

#[track_caller]
fn assert_matches_model(input: &[u8]) {
    for keep_marks in [false, true] {
        let expected = model::tokenize(input, keep_marks);
        let shown = input.escape_ascii();
        assert_eq!(tokenize(input, keep_marks), expected, "{shown}, keep_marks {keep_marks}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_bytes(pieces in vec(anything(), 0..24)) {
        assert_matches_model(&pieces.concat());
    }

    #[test]
    fn markup(pieces in vec(one_of(MARKUP), 0..16)) {
        assert_matches_model(&pieces.concat());
    }

    #[test]
    fn text_across_vector_windows(pieces in vec(ascii(), 0..32)) {
        assert_matches_model(&pieces.concat());
    }
}

#[test]
fn every_piece_at_every_place_in_a_window() {
    for piece in MARKUP.iter().chain(UNICODE) {
        for filler in ["w", "7", "."] {
            for len in (0..5).chain(60..66) {
                assert_matches_model(format!("a b {}{piece}c", filler.repeat(len)).as_bytes());
            }
        }
    }
}

#[test]
fn every_piece_across_the_cut() {
    for piece in UNICODE {
        for (opener, len) in
            ["", "<!--"].into_iter().flat_map(|o| (1020..1025).map(move |n| (o, n)))
        {
            assert_matches_model(format!("{opener}{}{piece}{piece}z", "a".repeat(len)).as_bytes());
        }
    }
}

#[test]
fn every_lead_byte_before_the_edges_of_each_continuation_range() {
    for lead in 0x80..=0xFF {
        for second in [0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0] {
            for tail in [&[][..], &[0x80], &[0xBF, 0xBF], &[0x80, 0xC0], &[0x7F, 0x80]] {
                assert_matches_model(&[&[lead, second], tail].concat());
            }
        }
    }
}

/// Checks the class and the folding of every scalar.
fn assert_every_scalar(keep_marks: bool) {
    let mut buffer = [0; 4];
    for c in '\0'..=char::MAX {
        let input = c.encode_utf8(&mut buffer).as_bytes();
        if matches!(u32::from(c) >> 16, 0..=3 | 14) {
            assert_eq!(tokenize(input, keep_marks), model::tokenize(input, keep_marks), "{c:?}");
        } else {
            // The model is too slow for the empty planes, where it can only say this.
            let mut tokens = waitless_storage::token::Tokenizer::new(input).keep_marks(keep_marks);
            let token = tokens.next_token();
            assert!(!c.is_alphanumeric() && token.as_bytes().is_empty() && token.range() == (0..4));
        }
    }
}

#[test]
fn every_scalar() {
    assert_every_scalar(false);
}

#[test]
fn every_scalar_keeping_marks() {
    assert_every_scalar(true);
}
