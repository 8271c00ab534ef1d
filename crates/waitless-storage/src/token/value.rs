//! The token itself.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use super::TokenKind;

/// A kind, some borrowed text, a count, and a place in the source.
///
/// A token from a [`Tokenizer`](super::Tokenizer) borrows it, and so lasts until the next call.
/// Copy out what you want to keep:
///
/// ```
/// # use waitless_storage::token::Tokenizer;
/// let mut tokens = Tokenizer::new(b"one two");
/// let first = tokens.next_token().as_bytes().to_vec();
/// let second = tokens.next_token().as_bytes();
/// assert_ne!(first, second);
/// ```
///
/// ```compile_fail,E0499
/// # use waitless_storage::token::Tokenizer;
/// let mut tokens = Tokenizer::new(b"one two");
/// let first = tokens.next_token().as_bytes();
/// let second = tokens.next_token().as_bytes();
/// assert_ne!(first, second);
/// ```
///
/// # Progress
///
/// Wait-free: a plain value.
#[derive(Clone, Copy)]
pub struct Token<'a> {
    text: &'a [u8],
    start: usize,
    end: usize,
    count: u32,
    kind: TokenKind,
    /// Whether `text` is already known to be UTF-8, which spares `as_str` the check.
    known_utf8: bool,
}

impl<'a> Token<'a> {
    /// The most bytes of text that a tokenizer gives a token. Longer text is cut before the first
    /// character that does not fit.
    #[doc(alias = "max_token_length")]
    pub const MAX_LEN: usize = 1024;

    /// Makes a token by hand, with a count of 1. `text` is its own source, and is borrowed as it
    /// is: not copied, checked, folded or cut.
    ///
    /// # Examples
    ///
    /// ```
    /// use waitless_storage::token::{Token, TokenKind};
    ///
    /// // A term from a forward index, which knows how often it occurs.
    /// let mut token = Token::new(TokenKind::Alpha, b"C++");
    /// token.set_count(7);
    /// assert_eq!((token.as_str(), token.count()), (Some("C++"), 7));
    /// ```
    pub const fn new(kind: TokenKind, text: &'a [u8]) -> Self {
        Self::found(kind, text, 0..text.len())
    }

    #[inline]
    pub(super) const fn found(kind: TokenKind, text: &'a [u8], range: Range<usize>) -> Self {
        Self { text, start: range.start, end: range.end, count: 1, kind, known_utf8: false }
    }

    /// Like `found`, for text that the tokenizer has written itself.
    ///
    /// # Safety
    ///
    /// `text` must be UTF-8.
    #[inline]
    pub(super) unsafe fn folded(kind: TokenKind, text: &'a [u8], range: Range<usize>) -> Self {
        debug_assert!(str::from_utf8(text).is_ok());
        Self { known_utf8: true, ..Self::found(kind, text, range) }
    }

    /// What equality and hashing look at.
    fn identity(&self) -> (TokenKind, &'a [u8], u32, Range<usize>) {
        (self.kind, self.text, self.count, self.range())
    }

    /// What kind of token this is.
    #[doc(alias = "type")]
    #[inline]
    pub const fn kind(&self) -> TokenKind {
        self.kind
    }

    /// The text.
    #[doc(alias("get", "lexeme", "buffer"))]
    #[inline]
    pub const fn as_bytes(&self) -> &'a [u8] {
        self.text
    }

    /// The text, if it is UTF-8. From a tokenizer it always is, except in a comment, CDATA section,
    /// definition, conditional or processing instruction whose source is not.
    #[inline]
    pub fn as_str(&self) -> Option<&'a str> {
        if self.known_utf8 {
            // SAFETY: only `folded` sets the flag, on its caller's word, and `set` clears it.
            Some(unsafe { str::from_utf8_unchecked(self.text) })
        } else {
            str::from_utf8(self.text).ok()
        }
    }

    /// How many occurrences the token stands for: 1, unless [set](Self::set_count).
    #[inline]
    pub const fn count(&self) -> u32 {
        self.count
    }

    /// The bytes of the source that made the token, with any delimiters, and with whatever was cut
    /// from the text. For [`TokenKind::Eof`] it is the empty range at the end.
    #[inline]
    pub const fn range(&self) -> Range<usize> {
        self.start..self.end
    }

    /// Replaces the text, which is borrowed as in [`new`](Self::new). Nothing else changes.
    pub const fn set(&mut self, text: &'a [u8]) {
        self.text = text;
        self.known_utf8 = false;
    }

    /// Replaces the kind.
    pub const fn set_kind(&mut self, kind: TokenKind) {
        self.kind = kind;
    }

    /// Replaces the count.
    pub const fn set_count(&mut self, count: u32) {
        self.count = count;
    }
}

/// An empty token of kind [`TokenKind::Other`], to be [set](Token::set) later.
impl Default for Token<'_> {
    fn default() -> Self {
        Self::new(TokenKind::Other, &[])
    }
}

/// Compares the kind, the text, the count and the range.
impl PartialEq for Token<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Token<'_> {}

impl Hash for Token<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl AsRef<[u8]> for Token<'_> {
    fn as_ref(&self) -> &[u8] {
        self.text
    }
}

impl fmt::Debug for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token")
            .field("kind", &self.kind)
            .field("text", &String::from_utf8_lossy(self.text))
            .field("count", &self.count)
            .field("range", &self.range())
            .finish()
    }
}
