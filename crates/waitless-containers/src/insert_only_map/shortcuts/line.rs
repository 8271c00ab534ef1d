//! One cache line of shortcuts: the numbers of twelve entries, and a byte of each one's hash.
//!
//! ```text
//! tags[0]:   byte n is the tag of slot 2n         pairs[n]: │ slot 2n + 1 │ slot 2n │
//! tags[1]:   byte n is the tag of slot 2n + 1               63          32          0
//! ```

use std::iter;
use std::num::NonZeroU8;

use waitless_reclaim::sync::{AtomicU64, Ordering, Zeroed};

use super::bytes::positions;

const PAIRS: usize = 6;

/// The highest number that a slot can hold.
pub(super) const MAX_NUMBER: usize = u32::MAX as usize;

/// Entries whose hashes chose this line, or a full one just before it. A slot is zero until it is
/// filled. Slots fill in order, and never change again.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Line {
    /// Zero until just after their slots are filled.
    tags: [AtomicU64; 2],
    pairs: [AtomicU64; PAIRS],
}

// SAFETY: it is all numbers.
unsafe impl Zeroed for Line {}

impl Line {
    /// The numbers in the slots that have `tag`.
    #[inline]
    pub(super) fn candidates(&self, tag: NonZeroU8) -> impl Iterator<Item = usize> {
        // ORDERING: Acquire pairs with the Release that sets a tag in `note`.
        let tags = self.tags.each_ref().map(|tags| tags.load(Ordering::Acquire));
        let mut matches = positions(tag.get(), tags);
        iter::from_fn(move || {
            let byte = (matches != 0).then(|| matches.trailing_zeros())?;
            matches &= matches - 1;
            // SAFETY: the bytes of `tags` that have no pair stay zero, so they never match.
            let pair = unsafe { self.pairs.get_unchecked(byte as usize % 8) };
            // ORDERING: the Acquire above has seen the tag, which was set after the slot was filled.
            Some((pair.load(Ordering::Relaxed) >> (byte / 8 * u32::BITS)) as u32 as usize)
        })
    }

    /// The number in every filled slot.
    pub(super) fn numbers(&self) -> impl Iterator<Item = usize> {
        // ORDERING: Acquire pairs with the Release of the exchange in `note`.
        let pairs = self.pairs.iter().map(|pair| pair.load(Ordering::Acquire));
        let slots = pairs.flat_map(|pair| [pair as u32 as usize, (pair >> u32::BITS) as usize]);
        slots.take_while(|&number| number != 0)
    }

    /// Whether the last slot has been filled and tagged.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        // ORDERING: only a hint of where else to look.
        self.tags[1].load(Ordering::Relaxed) >> (8 * (PAIRS - 1)) != 0
    }

    /// Tries once to fill a slot with `number`, unless one has it already. Returns `false` if the line
    /// has no room for it.
    #[inline]
    pub(super) fn note(&self, tag: NonZeroU8, number: u32) -> bool {
        // Reading every slot is faster than a loop whose length cannot be predicted.
        // ORDERING: the numbers are only compared.
        let seen = self.pairs.each_ref().map(|pair| pair.load(Ordering::Relaxed));
        let slots = seen.map(|pair| [pair as u32, (pair >> u32::BITS) as u32]);
        let used = slots.as_flattened().iter().filter(|&&slot| slot != 0).count();
        let is_there = slots.as_flattened().contains(&number);
        if is_there || used == 2 * PAIRS {
            return is_there;
        }
        // A pair that filled while we read can make us count wrong. Then the exchange fails.
        let (pair, half) = (used / 2, used % 2);
        let old = if half == 0 { 0 } else { u64::from(slots[pair][0]) };
        let new = old | u64::from(number) << (32 * half);
        // ORDERING: Release pairs with the Acquire in `numbers`. It publishes the
        // entry and its block's address, or passes on what we acquired when we found them.
        if self.pairs[pair].compare_exchange(old, new, Ordering::Release, Ordering::Relaxed).is_ok()
        {
            // ORDERING: Release pairs with the Acquire in `candidates`, to the same end.
            self.tags[half].fetch_or(u64::from(tag.get()) << (8 * pair), Ordering::Release);
        }
        true
    }
}
