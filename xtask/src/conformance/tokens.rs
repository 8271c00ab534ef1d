//! Checks the tokenizer against JASS's own listings of sample documents.

use std::io::Write;

use anyhow::{Result, bail};
use waitless_storage::token::{Token, TokenKind, Tokenizer};

/// Returns the number of tokens, or describes the first line that differs.
pub(super) fn compare(source: &[u8], listing: &[u8]) -> Result<usize> {
    let mut tokens = Tokenizer::new(source);
    let mut lines = listing.split_inclusive(|&byte| byte == b'\n');
    let mut ours = Vec::new();
    let mut matched = 0;
    loop {
        let token = tokens.next_token();
        ours.clear();
        if token.kind() != TokenKind::Eof {
            write_line(token, &mut ours)?;
        }
        let theirs = lines.next().unwrap_or_default();
        if ours != theirs {
            let show = |line: &[u8]| match line {
                [] => "the end".to_owned(),
                _ => format!("{:?}", String::from_utf8_lossy(line)),
            };
            let (line, byte) = (matched + 1, token.range().start);
            bail!("token {line}, at byte {byte}: expected {}, got {}", show(theirs), show(&ours));
        }
        if ours.is_empty() {
            return Ok(matched);
        }
        matched += 1;
    }
}

fn write_line(token: Token<'_>, out: &mut Vec<u8>) -> Result<()> {
    write!(out, "{}\t", token.kind())?;
    for chunk in token.as_bytes().utf8_chunks() {
        for byte in chunk.valid().bytes() {
            match byte {
                b'\\' | b'\t' | b'\r' | b'\n' => out.extend(byte.escape_ascii()),
                _ => out.push(byte),
            }
        }
        for byte in chunk.invalid() {
            write!(out, "\\x{byte:02X}")?;
        }
    }
    out.push(b'\n');
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_escaped_as_in_the_listings() {
        let listing = b"xml_comment\t\\\\\\t\\r\\n\\xFF\"\nother\t\n";
        assert_eq!(compare(b"<!--\\\t\r\n\xFF\"-->\xFF", listing).unwrap(), 2);
    }

    #[test]
    fn any_difference_fails() {
        for listing in ["", "alpha\ta", "alpha\tb\n", "other\ta\n", "alpha\ta\nalpha\ta\n"] {
            assert!(compare(b"a", listing.as_bytes()).is_err(), "{listing:?}");
        }
    }
}
