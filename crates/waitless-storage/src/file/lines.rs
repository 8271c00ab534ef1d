//! Splitting bytes into lines.

use std::iter::FusedIterator;

/// Splits `bytes` at LF, CRLF or CR, leaving out the line ends and the empty lines. As in JASS,
/// a line of spaces is not empty. Nothing is copied.
#[doc(alias = "buffer_to_list")]
pub fn lines(bytes: &[u8]) -> Lines<'_> {
    Lines { rest: bytes }
}

/// The iterator that [`lines`] returns.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lines<'a> {
    rest: &'a [u8],
}

impl<'a> Iterator for Lines<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        while let [b'\n' | b'\r', rest @ ..] = self.rest {
            self.rest = rest;
        }
        let end = memchr::memchr2(b'\n', b'\r', self.rest).unwrap_or(self.rest.len());
        self.rest.split_off(..end).filter(|line| !line.is_empty())
    }
}

impl FusedIterator for Lines<'_> {}
