//! Checks the tokenizer against JASS's own listings of sample documents.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use waitless_storage::token::{Token, TokenKind, Tokenizer};

const SUFFIX: &str = ".tokens.gz";

/// Checks every `NAME.tokens.gz` under `shared/text` against the tokens of `NAME` beside it.
pub(crate) fn run(shared: &Path) -> Result<()> {
    let root = shared.join("text");
    let mut listings = Vec::new();
    find_listings(&root, &mut listings)?;
    ensure!(!listings.is_empty(), "there is no *{SUFFIX} under {}", root.display());
    listings.sort();

    let mut failed = 0;
    for listing in &listings {
        let document = listing.with_extension("").with_extension("");
        let name = document.strip_prefix(&root)?.display();
        match check(&document, listing) {
            Ok(tokens) => println!("ok      {name} ({tokens} tokens)"),
            Err(error) => {
                failed += 1;
                println!("FAILED  {name}: {error:#}");
            }
        }
    }
    ensure!(failed == 0, "{failed} of {} listings do not match", listings.len());
    println!("all {} listings match", listings.len());
    Ok(())
}

fn find_listings(folder: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(folder).with_context(|| cannot_read(folder))? {
        let path = entry.with_context(|| cannot_read(folder))?.path();
        if path.is_dir() {
            find_listings(&path, found)?;
        } else if path.as_os_str().as_encoded_bytes().ends_with(SUFFIX.as_bytes()) {
            found.push(path);
        }
    }
    Ok(())
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

fn check(document: &Path, listing: &Path) -> Result<usize> {
    let source = fs::read(document).with_context(|| cannot_read(document))?;
    let mut expected = Vec::new();
    File::open(listing)
        .and_then(|file| MultiGzDecoder::new(file).read_to_end(&mut expected))
        .with_context(|| cannot_read(listing))?;
    compare(&source, &expected)
}

/// Returns the number of tokens, or describes the first line that differs.
fn compare(source: &[u8], listing: &[u8]) -> Result<usize> {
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
