//! Ranges of bytes, and how they fall on words.

use std::ops::{Bound, Range, RangeBounds};

/// The bytes in a word.
pub(super) const WORD: usize = size_of::<u64>();

/// `range` with both ends spelt out. It may be reversed, and is then empty.
#[inline]
pub(super) fn resolve(range: impl RangeBounds<usize>) -> Range<usize> {
    // No object has a byte at `usize::MAX`, so saturating loses none.
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => usize::MAX,
    };
    start..end
}

/// The mask of the bytes inside `range`, for the word that begins at `base`.
#[inline]
pub(super) fn mask(base: usize, range: &Range<usize>) -> u64 {
    let before = |at: usize| {
        let bits = 8 * at.saturating_sub(base).min(WORD) as u32;
        !u64::MAX.unbounded_shl(bits)
    };
    // The first byte in memory is the lowest only on a little-endian machine.
    u64::from_le(before(range.end) & !before(range.start))
}

/// The part of a run of bytes that falls on one word.
pub(super) struct Piece {
    /// The index of the word.
    pub(super) word: usize,
    pub(super) in_word: Range<usize>,
    pub(super) in_run: Range<usize>,
}

/// Cuts `run` at the boundaries of words.
#[inline]
pub(super) fn pieces(run: Range<usize>) -> impl Iterator<Item = Piece> {
    let mut at = run.start;
    std::iter::from_fn(move || {
        (at < run.end).then(|| {
            let (word, skip, done) = (at / WORD, at % WORD, at - run.start);
            let len = (WORD - skip).min(run.end - at);
            at += len;
            Piece { word, in_word: skip..skip + len, in_run: done..done + len }
        })
    })
}
