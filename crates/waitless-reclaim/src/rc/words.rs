//! Storage for words, which a late helper can still touch safely.

use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;

use super::{Contents, Word};
use crate::hp::{self, Hazard, Retired};

/// An array of [`Word`]s. Dropping it retires the memory instead of freeing it, so a helper that has
/// protected one of the words may go on using it. Access and drop are wait-free.
pub struct Words(NonNull<[Word]>);

// SAFETY: it owns atomics, as a `Box<[Word]>` would.
unsafe impl Send for Words {}
// SAFETY: as above.
unsafe impl Sync for Words {}

impl Words {
    /// `len` words that hold zero.
    pub fn new(len: usize) -> Self {
        std::iter::repeat_n(0, len).collect()
    }
}

/// Panics if a value is above [`Word::MAX`].
impl FromIterator<u64> for Words {
    fn from_iter<I: IntoIterator<Item = u64>>(values: I) -> Self {
        hp::is_asymmetric();
        let words: Box<[Word]> =
            values.into_iter().map(|value| Word::new(Contents::of(value))).collect();
        Self(NonNull::from(Box::leak(words)))
    }
}

impl Deref for Words {
    type Target = [Word];

    #[inline]
    fn deref(&self) -> &[Word] {
        // SAFETY: it is retired only on drop.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for Words {
    fn drop(&mut self) {
        if !self.is_empty() {
            // SAFETY: we own the box. Borrows have ended, and helpers go through `WordAddress`.
            unsafe { hp::retire(Retired::boxed_slice(self.0.as_ptr())) };
        }
    }
}

impl fmt::Debug for Words {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Where a word is, without a borrow: what an announced operation keeps for its helpers. Addresses
/// give words a fixed order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WordAddress(NonNull<Word>);

// SAFETY: it is only a number until the unsafe `protect`, and a word is `Sync`.
unsafe impl Send for WordAddress {}
// SAFETY: as above.
unsafe impl Sync for WordAddress {}

impl Word {
    /// The word's address.
    #[inline]
    pub fn address(&self) -> WordAddress {
        WordAddress(self.into())
    }
}

impl WordAddress {
    /// Publishes a hazard on the word, and returns the word if it is `still_borrowed`. Wait-free.
    ///
    /// # Safety
    ///
    /// `still_borrowed` may return `true` only if the word's [`Words`] has not been dropped, and it
    /// must learn that from an atomic load, such as
    /// [`Record::is_announced`](crate::progress::Record::is_announced).
    #[inline]
    pub unsafe fn protect(self, still_borrowed: impl FnOnce() -> bool) -> Option<WordGuard> {
        let hazard = Hazard::publishing(self.0);
        still_borrowed().then_some(WordGuard { address: self, _hazard: hazard })
    }
}

/// A word that stays usable even if its [`Words`] is dropped.
#[derive(Debug)]
pub struct WordGuard {
    address: WordAddress,
    _hazard: Hazard,
}

impl Deref for WordGuard {
    type Target = Word;

    #[inline]
    fn deref(&self) -> &Word {
        // SAFETY: the hazard was published before the words were retired.
        unsafe { self.address.0.as_ref() }
    }
}
