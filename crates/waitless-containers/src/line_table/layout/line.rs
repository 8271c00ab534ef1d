//! One cache line of a table: a control word, six slots that it names, and an overflow slot.
//!
//! The control word has a byte for each of the six, with a fingerprint or zero. No fingerprint is
//! there twice, and a byte never goes back to zero. It only says where to look first: at the slot
//! that has the fingerprint, and otherwise at the overflow. [`bind`](crate::line_table::keyed::bind) changes the bytes.

use waitless_reclaim::sync::{self, AtomicU64, Ordering, Zeroed};

use super::word::Slot;

/// How many slots have a byte. Models have fewer, so that a few keys fill a line.
pub(crate) const NAMED: usize = match (cfg!(waitless_loom), sync::UNDER_TEST) {
    (true, _) => 1,
    (_, true) => 3,
    _ => 6,
};
pub(crate) const SLOTS: usize = NAMED + 1;

/// One for each thread that is making the overflow a fingerprint's home. The count has 14 bits.
const GUARD: u64 = 1 << 48;
/// A guard that is never taken off.
const STUCK: u64 = 1 << 62;
/// The line is being migrated.
const FROZEN: u64 = 1 << 63;

/// A number below [`SLOTS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SlotIndex(usize);

impl SlotIndex {
    pub(crate) const OVERFLOW: Self = Self::new(NAMED);

    #[inline(always)]
    pub(crate) const fn new(number: usize) -> Self {
        assert!(number < SLOTS);
        Self(number)
    }

    #[inline(always)]
    pub(crate) fn get(self) -> usize {
        self.0
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Control(u64);

impl Control {
    /// The first slot whose byte is `fingerprint`, or else the overflow.
    #[inline(always)]
    pub(crate) fn slot_of(self, fingerprint: u8) -> SlotIndex {
        SlotIndex(sync::find_byte(self.0, fingerprint, NAMED))
    }

    /// The first slot that has never had a fingerprint, or else the overflow. They are used in order.
    #[inline(always)]
    pub(crate) fn first_unused(self) -> SlotIndex {
        self.slot_of(0)
    }

    #[inline(always)]
    pub(crate) fn has_unused(self) -> bool {
        self.fingerprint(SlotIndex::new(NAMED - 1)) == 0
    }

    #[inline(always)]
    pub(crate) fn fingerprint(self, index: SlotIndex) -> u8 {
        (self.0 >> (8 * index.0)) as u8
    }

    /// Gives `fingerprint` a slot other than the overflow.
    #[inline(always)]
    pub(crate) fn with(self, index: SlotIndex, fingerprint: u8) -> Self {
        Self(self.0 & !(0xff << (8 * index.0)) | u64::from(fingerprint) << (8 * index.0))
    }

    /// Whether it is neither guarded nor frozen, so that its bytes may change.
    #[inline(always)]
    pub(crate) fn is_open(self) -> bool {
        self.0 < GUARD
    }

    #[inline(always)]
    pub(crate) fn is_frozen(self) -> bool {
        self.0 & FROZEN != 0
    }
}

/// ORDERING: every access to the control word is `SeqCst`, in one order with those to the slots.
#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Line {
    control: AtomicU64,
    slots: [Slot; SLOTS],
}

// SAFETY: no fingerprints, and every slot unused.
unsafe impl Zeroed for Line {}

impl Line {
    #[inline(always)]
    pub(crate) fn control(&self) -> Control {
        Control(self.control.load(Ordering::SeqCst))
    }

    #[inline(always)]
    pub(crate) fn exchange(&self, current: Control, new: Control) -> bool {
        self.control.compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst).is_ok()
    }

    #[inline(always)]
    pub(crate) fn slot(&self, index: SlotIndex) -> &Slot {
        // SAFETY: see `SlotIndex`.
        unsafe { self.slots.get_unchecked(index.0) }
    }

    #[inline(always)]
    pub(crate) fn overflow(&self) -> &Slot {
        &self.slots[NAMED]
    }

    /// Every slot, with the overflow last.
    #[inline(always)]
    pub(crate) fn slots(&self) -> &[Slot; SLOTS] {
        &self.slots
    }

    /// The slots that have a fingerprint in `control`.
    #[inline(always)]
    pub(crate) fn named(&self, control: Control) -> &[Slot] {
        &self.slots[..control.first_unused().get()]
    }

    /// Starts to fetch the entries' hashes. It is a hint, and no step of any algorithm.
    #[inline(always)]
    pub(crate) fn prefetch_entries(&self) {
        if !sync::UNDER_TEST {
            self.slots.iter().for_each(|slot| slot.load().prefetch(size_of::<u64>(), self));
        }
    }

    /// Stops the bytes from changing: until [`unguard`](Self::unguard), or else `for_good`.
    #[inline]
    pub(crate) fn guard(&self, for_good: bool) -> Control {
        if for_good {
            self.control.fetch_or(STUCK, Ordering::SeqCst);
            self.control()
        } else {
            Control(self.control.fetch_add(GUARD, Ordering::SeqCst))
        }
    }

    #[inline]
    pub(crate) fn unguard(&self) {
        self.control.fetch_sub(GUARD, Ordering::SeqCst);
    }

    /// Ends all binding, and returns the final bytes.
    #[inline]
    pub(crate) fn freeze(&self) -> Control {
        // With its result unused, this is one instruction and not a loop.
        self.control.fetch_or(FROZEN, Ordering::SeqCst);
        self.control()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_leads_to_its_first_byte_whatever_the_flags() {
        waitless_testkit::seeded(|rng| {
            for _ in 0..300 {
                let mut pick = || [0, 1, 2, 0x7f, 0x80, 0x81, 0xff, rng.u8(..)][rng.usize(..8)];
                let bytes: [u8; NAMED] = std::array::from_fn(|_| pick());
                let control = (0..NAMED).fold(Control(rng.u64(..)), |control, at| {
                    control.with(SlotIndex::new(at), bytes[at])
                });
                for fingerprint in 0..=255 {
                    let first = bytes.iter().position(|&byte| byte == fingerprint);
                    assert_eq!(control.slot_of(fingerprint).get(), first.unwrap_or(NAMED));
                }
            }
        });
    }
}
