//! Tokens tile any input, keep their limits, and do not depend on where they lie in it.
#![no_main]

use std::ops::Range;

use waitless_storage::token::{Token, TokenKind, Tokenizer};

type Owned = (TokenKind, Vec<u8>, Range<usize>);

/// The tokens after the first `skip` bytes, with ranges counted from there.
fn tokens(input: &[u8], skip: usize, keep_marks: bool) -> Vec<Owned> {
    let (mut tokenizer, mut all) = (Tokenizer::new(input).keep_marks(keep_marks), Vec::new());
    let mut end = 0;
    loop {
        let token = tokenizer.next_token();
        let (kind, text, range) = (token.kind(), token.as_bytes(), token.range());
        let gap = str::from_utf8(&input[end..range.start]).expect("a bad byte was skipped");
        assert!(gap.trim().is_empty(), "{gap:?} was skipped");
        assert!(text.len() <= Token::MAX_LEN);
        assert_eq!(token.as_str(), str::from_utf8(text).ok());
        if kind == TokenKind::Eof {
            assert_eq!((text.len(), range), (0, input.len()..input.len()));
            assert_eq!(tokenizer.next_token().kind(), TokenKind::Eof);
            return all;
        }
        assert!(!range.is_empty());
        check_text(kind, text, &input[range.clone()]);
        end = range.end;
        all.push((kind, text.to_vec(), range.start - skip..range.end - skip));
    }
}

fn check_text(kind: TokenKind, text: &[u8], source: &[u8]) {
    match kind {
        TokenKind::Alpha | TokenKind::Numeric => {
            let word = str::from_utf8(text).expect("a word is UTF-8");
            assert!(!word.is_empty() && str::from_utf8(source).is_ok());
            assert!(!word.contains(|c: char| c.is_whitespace() || c.is_ascii_uppercase()));
            if source.is_ascii() {
                assert_eq!(text, source[..source.len().min(Token::MAX_LEN)].to_ascii_lowercase());
                let is_alpha = kind == TokenKind::Alpha;
                let fits = if is_alpha { u8::is_ascii_alphabetic } else { u8::is_ascii_digit };
                assert!(source.iter().all(fits));
            }
        }
        TokenKind::Other if source.is_ascii() => assert_eq!((text, source.len()), (source, 1)),
        TokenKind::Other if str::from_utf8(source).is_ok() => assert!(str::from_utf8(text).is_ok()),
        TokenKind::Other => assert_eq!((text.len(), source.len()), (0, 1)),
        _ => {
            assert_eq!(source[0], b'<');
            let is_raw = (1..=source.len().min(9)).any(|at| source[at..].starts_with(text));
            assert!(is_raw, "the text of markup follows its opening");
            assert!(str::from_utf8(source).is_err() || str::from_utf8(text).is_ok());
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Leading spaces move every token against the 64-byte windows.
    let shift = 1 + input.len() % 63;
    let shifted = [&[b' '; 64][..shift], input].concat();
    let [plain, kept] = [false, true].map(|keep_marks| {
        let all = tokens(input, 0, keep_marks);
        assert_eq!(all, tokens(&shifted, shift, keep_marks));
        if let Some((.., range)) = all.get(all.len() / 2) {
            let rest = &input[range.start..];
            let resumed = tokens(rest, 0, keep_marks)
                .into_iter()
                .map(|(kind, text, at)| (kind, text, at.start + range.start..at.end + range.start));
            assert_eq!(resumed.collect::<Vec<_>>(), all[all.len() / 2..]);
        }
        all
    });
    assert!(!input.is_ascii() || plain == kept);
});
