//! The buffered bytes of one word.

use std::fmt;
use std::ops::RangeBounds;

use waitless_reclaim::sync::{AtomicU64, Ordering};

use super::{Error, bytes};

/// A buffered write to one word: its address, a value, and a mask of the bits that count.
///
/// The ranges that an entry takes are of machine addresses, as [`address`](Self::address) gives.
///
/// # Progress
///
/// Wait-free, in constant time, unless a method says otherwise.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering};
/// use waitless_algorithms::write_set::Entry;
///
/// let word = AtomicU64::new(0x11_22_33);
/// let mut entry = Entry::new(&word, 0xaa, 0xff);
/// entry.update(&Entry::new(&word, 0xbb_00_00, 0xff_00_00))?;
/// assert!(entry.filter(entry.address()..entry.address() + 8));
/// entry.writeback();
/// assert_eq!(word.load(Ordering::Acquire), 0xbb_22_aa);
/// # Ok::<(), waitless_algorithms::write_set::Error>(())
/// ```
#[derive(Clone, Copy)]
#[doc(alias = "ByteLoggingWriteSetEntry")]
pub struct Entry<'a> {
    word: &'a AtomicU64,
    /// Zero outside the mask.
    value: u64,
    mask: u64,
}

impl<'a> Entry<'a> {
    /// A write to `word` of the bits of `value` that are set in `mask`.
    #[inline]
    pub fn new(word: &'a AtomicU64, value: u64, mask: u64) -> Self {
        Self { word, value: value & mask, mask }
    }

    /// The word.
    #[inline]
    pub fn word(&self) -> &'a AtomicU64 {
        self.word
    }

    /// The address of the word's first byte.
    #[inline]
    #[doc(alias("addr", "byte_addr"))]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self.word).addr()
    }

    /// The buffered bits, and zero outside the mask. `to_ne_bytes` puts them in the order of memory.
    #[inline]
    #[doc(alias("val", "byte_val"))]
    pub fn value(&self) -> u64 {
        self.value
    }

    /// Which bits are buffered. In a set's entries each byte of it is `0x00` or `0xff`.
    #[inline]
    #[doc(alias = "byte_mask")]
    pub fn mask(&self) -> u64 {
        self.mask
    }

    /// Merges a later write to the same word. Where both have a byte, the later one wins.
    ///
    /// # Errors
    ///
    /// [`Error::DifferentWord`], and the entry stays as it was.
    #[inline]
    pub fn update(&mut self, later: &Entry<'_>) -> Result<(), Error> {
        if !std::ptr::eq(self.word, later.word) {
            return Err(Error::DifferentWord);
        }
        self.merge(later);
        Ok(())
    }

    /// Whether the whole word lies inside `addresses`, whatever the mask.
    #[inline]
    #[must_use = "an entry only answers; it is the set that forgets"]
    pub fn filter(&self, addresses: impl RangeBounds<usize>) -> bool {
        bytes::mask(self.address(), &bytes::resolve(addresses)) == u64::MAX
    }

    /// Writes out the buffered bytes at one instant, and leaves the others alone. It is safe beside
    /// any other writer of the word, even of the same bytes.
    ///
    /// # Progress
    ///
    /// Wait-free for a whole word. For part of one it is lock-free: it tries again when another
    /// thread has changed the word.
    #[inline]
    pub fn writeback(&self) {
        self.write_with(|mut seen| {
            // ORDERING: the release pairs with the acquire in `read`. A failure gives only bits that
            // the next exchange checks.
            while let Err(now) = self.word.compare_exchange(
                seen,
                self.over(seen),
                Ordering::Release,
                Ordering::Relaxed,
            ) {
                seen = now;
            }
        });
    }

    /// [`writeback`](Self::writeback) in at most two steps, for a caller that is the only writer of
    /// the buffered bytes: their earlier writes happen before this call, and later ones after it.
    /// Other threads may read them, and may write the rest of the word.
    ///
    /// If another thread does write a buffered byte meanwhile, that byte may end with a value that
    /// neither wrote. No other byte is harmed.
    #[inline]
    pub fn writeback_exclusive(&self) {
        self.write_with(|seen| {
            // ORDERING: pairs with the acquire in `read`. With its result unused, this is one
            // instruction on x86.
            self.word.fetch_xor(seen ^ self.over(seen), Ordering::Release);
        });
    }

    /// Writes out only the buffered bytes inside `addresses`, which need not be aligned.
    ///
    /// # Progress
    ///
    /// As [`writeback`](Self::writeback): lock-free for part of a word.
    #[inline]
    pub fn rollback(&self, addresses: impl RangeBounds<usize>) {
        self.only(bytes::mask(self.address(), &bytes::resolve(addresses))).writeback();
    }

    /// Stores a whole word, or gives the word's present value to `write_part`.
    #[inline]
    fn write_with(&self, write_part: impl FnOnce(u64)) {
        match self.mask {
            0 => {}
            // ORDERING: pairs with the acquire in `read`.
            u64::MAX => self.word.store(self.value, Ordering::Release),
            // ORDERING: no pair. An exchange checks the value, or else the caller owns the bytes.
            _ => write_part(self.word.load(Ordering::Relaxed)),
        }
    }

    /// The word as it is in memory, overlaid with the buffered bytes.
    #[inline]
    pub(super) fn read(&self) -> u64 {
        // ORDERING: pairs with the release of a writeback.
        self.over(self.word.load(Ordering::Acquire))
    }

    /// [`update`](Self::update), where the word is known to be the same.
    #[inline]
    pub(super) fn merge(&mut self, later: &Entry<'_>) {
        self.value = later.over(self.value);
        self.mask |= later.mask;
    }

    /// The part of this write that is inside `mask`.
    #[inline]
    pub(super) fn only(&self, mask: u64) -> Self {
        Self::new(self.word, self.value, self.mask & mask)
    }

    #[inline]
    fn over(&self, under: u64) -> u64 {
        under & !self.mask | self.value
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("address", &format_args!("{:p}", self.word))
            .field("value", &format_args!("{:#018x}", self.value))
            .field("mask", &format_args!("{:#018x}", self.mask))
            .finish()
    }
}
