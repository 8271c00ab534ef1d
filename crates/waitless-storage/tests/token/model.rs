//! The rules written out plainly and slowly, sharing no code or table with the tokenizer.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::{canonical_combining_class, compose, is_combining_mark};
use waitless_storage::token::TokenKind;

use crate::Owned;

pub(crate) fn tokenize(input: &[u8], keep_marks: bool) -> Vec<Owned> {
    let mut tokens = Vec::new();
    let mut at = 0;
    while at < input.len() {
        let rest = &input[at..];
        if let Some(space) = valid(rest).chars().next().filter(|c| c.is_whitespace()) {
            at += space.len_utf8();
            continue;
        }
        let (kind, text, len) = markup(rest).unwrap_or_else(|| run(valid(rest), keep_marks));
        tokens.push(Owned { kind, text: cut(&text), range: at..at + len });
        at += len;
    }
    tokens
}

/// A kind, the uncut text, and the number of bytes consumed.
type Found = (TokenKind, Vec<u8>, usize);

fn valid(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

fn cut(text: &[u8]) -> Vec<u8> {
    let mut len = 0;
    for chunk in text.utf8_chunks() {
        let bad_bytes = chunk.invalid().iter().map(|_| 1);
        for width in chunk.valid().chars().map(char::len_utf8).chain(bad_bytes) {
            if len + width > 1024 {
                return text[..len].into();
            }
            len += width;
        }
    }
    text.into()
}

fn run(text: &str, keep_marks: bool) -> Found {
    let Some(first) = text.chars().next() else { return (TokenKind::Other, Vec::new(), 1) };
    let attaches = |c| keep_marks && (is_combining_mark(c) || "\u{200C}\u{200D}".contains(c));
    let (kind, continues): (_, fn(char) -> bool) = match first {
        c if attaches(c) => (TokenKind::Other, |_| false),
        c if c.is_alphabetic() => (TokenKind::Alpha, char::is_alphabetic),
        c if c.is_numeric() => (TokenKind::Numeric, char::is_numeric),
        _ => (TokenKind::Other, |_| false),
    };
    let end = text.char_indices().skip(1).find(|&(_, c)| !continues(c) && !attaches(c));
    let source = &text[..end.map_or(text.len(), |(at, _)| at)];
    let folded = if keep_marks { fold_canonically(source) } else { fold_each(source) };
    (if folded.is_empty() { TokenKind::Other } else { kind }, folded.into(), source.len())
}

fn fold_case(c: char) -> impl Iterator<Item = char> {
    let known: Vec<char> = [c].into_iter().default_case_fold().collect();
    // `caseless` may be a Unicode version behind the standard library.
    let newer = known == [c] && c.to_lowercase().default_case_fold().eq(c.to_lowercase());
    if newer { c.to_lowercase().collect() } else { known }.into_iter()
}

fn fold_each(source: &str) -> String {
    let fold = |c: char| -> String {
        if c.is_ascii() || ('가'..='힣').contains(&c) {
            return c.to_ascii_lowercase().into();
        }
        c.nfkd().flat_map(fold_case).filter(|c| c.is_alphanumeric()).collect()
    };
    source.chars().map(fold).collect()
}

fn fold_canonically(source: &str) -> String {
    let spells = |c| {
        let tone = ('\u{E00}'..='\u{EFF}').contains(&c) || c == '\u{1037}';
        canonical_combining_class(c) == 9 || tone && is_combining_mark(c)
    };
    let mut text: String = source.nfd().take(1).filter(|c| !c.is_alphanumeric()).collect();
    text.retain(|c| c.is_ascii());
    let kept = source.nfkd().filter(|&c| c.is_alphanumeric() || spells(c));
    for c in kept.nfd().flat_map(fold_case) {
        let syllable = text.chars().last().and_then(|last| compose(last, c));
        if let Some(syllable @ '가'..='힣') = syllable {
            text.pop();
            text.push(syllable);
        } else {
            text.push(c);
        }
    }
    text
}

fn name(bytes: &[u8]) -> Option<&[u8]> {
    const STARTS: &str = "::AZ__az\u{C0}\u{D6}\u{D8}\u{F6}\u{F8}\u{2FF}\u{370}\u{37D}\u{37F}\u{1FFF}\
        \u{200C}\u{200D}\u{2070}\u{218F}\u{2C00}\u{2FEF}\u{3001}\u{D7FF}\u{F900}\u{FDCF}\
        \u{FDF0}\u{FFFD}\u{10000}\u{EFFFF}";
    const FOLLOWS: &str = "-.09\u{B7}\u{B7}\u{300}\u{36F}\u{203F}\u{2040}";
    let within = |ranges: &str, c| {
        ranges.chars().collect::<Vec<_>>().chunks(2).any(|range| (range[0]..=range[1]).contains(&c))
    };
    let text = valid(bytes);
    let end = text.find(|c| !within(STARTS, c) && !within(FOLLOWS, c)).unwrap_or(text.len());
    text.starts_with(|c| within(STARTS, c)).then(|| &bytes[..end])
}

/// The first byte of `rest` that `ends` accepts, outside the quotes that `opens` accepts.
fn find_unquoted(rest: &[u8], ends: &[u8], opens: impl Fn(usize) -> bool) -> Option<usize> {
    let mut quote = None;
    for (at, &byte) in rest.iter().enumerate() {
        match quote {
            Some(open) if open == byte => quote = None,
            None if ends.contains(&byte) => return Some(at),
            None if b"\"'".contains(&byte) && opens(at) => quote = Some(byte),
            _ => {}
        }
    }
    None
}

fn markup(rest: &[u8]) -> Option<Found> {
    let between = |kind, from: usize, end: Option<usize>, closer: usize| {
        let text = rest[from..end.unwrap_or(rest.len())].to_vec();
        Some((kind, text, end.map_or(rest.len(), |end| end + closer)))
    };
    for (kind, opener, closer) in [
        (TokenKind::XmlProcessingInstruction, "<?", "?>"),
        (TokenKind::XmlComment, "<!--", "-->"),
        (TokenKind::XmlCdata, "<![CDATA[", "]]>"),
    ] {
        if rest.starts_with(opener.as_bytes()) {
            let end =
                (opener.len()..rest.len()).find(|&at| rest[at..].starts_with(closer.as_bytes()));
            return between(kind, opener.len(), end, closer.len());
        }
    }
    let past = |end: Option<usize>| end.map_or(rest.len(), |end| end + 1);
    if rest.starts_with(b"<![") {
        let end = (3..rest.len()).find(|&at| b"[]<>".contains(&rest[at]));
        between(TokenKind::XmlConditional, 3, end, 1)
            .filter(|_| end.is_none_or(|at| rest[at] == b'['))
    } else if rest.starts_with(b"<!") && rest.get(2).is_some_and(u8::is_ascii_alphabetic) {
        let ends = if rest.to_ascii_uppercase().starts_with(b"<!DOCTYPE") { ">[" } else { ">" };
        between(TokenKind::XmlDefinition, 2, find_unquoted(rest, ends.as_bytes(), |_| true), 1)
    } else if let Some(body) = rest.strip_prefix(b"</") {
        let end = rest.iter().position(|&byte| byte == b'>');
        Some((TokenKind::XmlEndTag, name(body)?.into(), past(end)))
    } else {
        let name = name(rest.strip_prefix(b"<")?)?;
        let after_equals = |at| String::from_utf8_lossy(&rest[..at]).trim_end().ends_with('=');
        let end = find_unquoted(rest, b">", after_equals);
        let empty = end.is_some_and(|end| rest[end - 1] == b'/');
        let kind = if empty { TokenKind::XmlEmptyTag } else { TokenKind::XmlStartTag };
        Some((kind, name.into(), past(end)))
    }
}
