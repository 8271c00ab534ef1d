//! Weighs marks, declarations and the bytes themselves to choose an encoding.

use super::charset::{Charset, Decoded, into_utf8};
use super::{declaration, sniff};
use crate::error::{Code, Result, fail};

/// How much of a document is searched for signs of binary data and for a declaration.
pub(super) const HEAD: usize = 8 << 10;

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub(super) charset: Charset,
    pub(super) guessed: bool,
}

fn head(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(HEAD)]
}

fn declared(bytes: &[u8]) -> Option<Charset> {
    declaration::label(head(bytes)).and_then(Charset::for_label)
}

/// Decides what the head alone can. `None` means text in some ASCII-based encoding.
pub(super) fn from_start(bytes: &[u8], named: Option<Charset>) -> Result<Option<Choice>> {
    let head = head(bytes);
    if let Some(charset) = Charset::for_mark(head).or(named) {
        let binary = match charset.width() {
            1 => sniff::is_binary(head),
            _ => sniff::is_binary_when_wide(head, charset),
        };
        if binary {
            fail!(Code::NOT_TEXT, "cannot decode as {}", charset.name());
        }
        return Ok(Some(Choice { charset, guessed: false }));
    }
    if sniff::count_controls(head) > 0
        && let Some(charset) = sniff::wide_charset(head)
    {
        let claim = declared(charset.transcode(head).text.as_bytes());
        let guessed = claim.is_none_or(|claim| claim.width() != charset.width());
        return Ok(Some(Choice { charset, guessed }));
    }
    if sniff::is_binary(head) {
        fail!(Code::NOT_TEXT);
    }
    Ok(None)
}

/// Decodes as the head suggested, and checks a guess that the rest did not bear out.
pub(super) fn confirm(choice: Choice, bytes: Vec<u8>) -> Result<Decoded> {
    let decoded = choice.charset.decode(bytes);
    if choice.guessed && decoded.damaged && sniff::is_binary(decoded.text.as_bytes()) {
        fail!(Code::NOT_TEXT);
    }
    Ok(decoded)
}

/// Chooses among the ASCII-based encodings, and decodes.
///
/// Editors convert a file and leave its declaration, so the bytes outrank it: text in any other
/// encoding is almost never valid UTF-8.
pub(super) fn from_all(bytes: Vec<u8>) -> Result<(Choice, Decoded)> {
    let claim = declared(&bytes);
    if claim == Some(Charset::ISO_2022_JP) && bytes.is_ascii() {
        return Ok(as_declared(Charset::ISO_2022_JP, &bytes));
    }
    let bytes = match into_utf8(bytes) {
        Ok(text) => {
            let guessed = claim.is_some_and(|claim| claim != Charset::UTF_8) && !text.is_ascii();
            let choice = Choice { charset: Charset::UTF_8, guessed };
            return Ok((choice, Decoded { text, damaged: false }));
        }
        Err(bytes) => bytes,
    };
    if sniff::is_binary(&bytes) {
        fail!(Code::NOT_TEXT);
    }
    // A declaration that could be read byte by byte is wrong if it says UTF-16.
    let legacy = claim.filter(|&claim| claim != Charset::UTF_8 && claim.width() == 1);
    // The East Asian encodings form valid UTF-8 by chance, so overruling one takes a wide margin.
    let margin = if legacy.is_some() { 8 } else { 1 };
    let (good, bad) = sniff::utf8_census(&bytes);
    let choice = if good / margin >= bad {
        Choice { charset: Charset::UTF_8, guessed: claim != Some(Charset::UTF_8) }
    } else if let Some(charset) = legacy {
        return Ok(as_declared(charset, &bytes));
    } else {
        Choice { charset: Charset::WINDOWS_1252, guessed: true }
    };
    Ok((choice, choice.charset.transcode(&bytes)))
}

fn as_declared(charset: Charset, bytes: &[u8]) -> (Choice, Decoded) {
    let decoded = charset.transcode(bytes);
    (Choice { charset, guessed: decoded.damaged }, decoded)
}
