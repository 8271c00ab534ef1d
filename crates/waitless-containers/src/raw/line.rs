//! One cache line of a table: a control word and seven slots.
//!
//! The control word binds fingerprints to slots, in order of arrival and for good. Once all seven
//! are bound, any other fingerprint shares the slot that its remainder names. So the slot of a hash
//! is decided once and never changes, and two threads cannot put one key in two slots.

use waitless_reclaim::sync::{AtomicU64, Ordering, Zeroed};

use super::word::Slot;

pub(super) const SLOTS: usize = 7;

const ONES: u64 = 0x0001_0101_0101_0101;
/// No further fingerprint may be bound.
const FROZEN: u64 = 1 << 62;
/// The next table has taken over. Set on the first line of each unit of migration.
const MOVED: u64 = 1 << 63;

/// The number of a slot, times eight: the form that a match gives and an address needs. What waits
/// on a cache miss limits how many lookups the processor can overlap, so each instruction counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SlotIndex(usize);

impl SlotIndex {
    #[inline(always)]
    pub(super) fn new(number: usize) -> Self {
        assert!(number < SLOTS);
        Self(8 * number)
    }

    #[inline(always)]
    pub(super) fn get(self) -> usize {
        self.0 / 8
    }
}

/// Seven bytes of fingerprints, where zero is unbound, and a byte of flags.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Control(u64);

impl Control {
    /// The slot of `fingerprint`, unless that is still open.
    #[inline(always)]
    pub(super) fn slot_of(self, fingerprint: u8) -> Option<SlotIndex> {
        // Fingerprints have seven bits, so only a byte that is zero can be the first to borrow.
        let matches = (self.0 ^ (ONES * u64::from(fingerprint))).wrapping_sub(ONES) & (ONES << 7);
        if matches != 0 {
            return Some(SlotIndex(matches.trailing_zeros() as usize - 7));
        }
        ((self.0 >> 48) as u8 != 0).then(|| SlotIndex::new(usize::from(fingerprint) % SLOTS))
    }

    /// The slot that would be bound next. There must be one.
    #[inline]
    pub(super) fn next_slot(self) -> SlotIndex {
        SlotIndex::new(self.bound())
    }

    /// How many slots are bound.
    #[inline]
    pub(super) fn bound(self) -> usize {
        8 - (self.0 & !(FROZEN | MOVED)).leading_zeros() as usize / 8
    }

    /// Binds the next slot to `fingerprint`, whose slot is still open.
    #[inline]
    pub(super) fn with(self, fingerprint: u8) -> Self {
        Self(self.0 | u64::from(fingerprint) << (8 * self.bound()))
    }

    #[inline(always)]
    pub(super) fn is_frozen(self) -> bool {
        self.0 & FROZEN != 0
    }

    #[inline]
    pub(super) fn is_moved(self) -> bool {
        self.0 & MOVED != 0
    }

    pub(super) fn moved(self) -> Self {
        Self(self.0 | MOVED)
    }
}

/// ORDERING: every access to the control word is `SeqCst`, in one order with those to the slots.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Line {
    control: AtomicU64,
    slots: [Slot; SLOTS],
}

// SAFETY: nothing bound, and every slot unused.
unsafe impl Zeroed for Line {}

impl Line {
    #[inline(always)]
    pub(super) fn control(&self) -> Control {
        Control(self.control.load(Ordering::SeqCst))
    }

    #[inline]
    pub(super) fn exchange(&self, current: Control, new: Control) -> Result<(), Control> {
        let result =
            self.control.compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst);
        result.map(drop).map_err(Control)
    }

    #[inline(always)]
    pub(super) fn slot(&self, index: SlotIndex) -> &Slot {
        if size_of::<Slot>() != 8 {
            return &self.slots[index.get()];
        }
        // SAFETY: an index is eight times a number below `SLOTS`.
        unsafe { &*self.slots.as_ptr().byte_add(index.0) }
    }

    /// The slots that `control` has bound.
    pub(super) fn slots(&self, control: Control) -> &[Slot] {
        &self.slots[..control.bound()]
    }

    /// Ends all binding, and returns the final control word.
    pub(super) fn freeze(&self) -> Control {
        // With its result unused, this is one instruction and not a loop.
        self.control.fetch_or(FROZEN, Ordering::SeqCst);
        self.control()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_once_decided_never_changes() {
        waitless_testkit::seeded(|rng| {
            for _ in 0..300 {
                let (mut control, mut decided) = (Control::default(), [None; 256]);
                for _ in 0..12 {
                    let fingerprint = if rng.bool() { rng.u8(1..4) } else { rng.u8(1..128) };
                    if control.slot_of(fingerprint).is_none() {
                        decided[usize::from(fingerprint)] = Some(control.next_slot());
                        control = control.with(fingerprint);
                    }
                    for other in 1..128 {
                        let (slot, known) =
                            (control.slot_of(other), &mut decided[usize::from(other)]);
                        assert!(slot == *known || (known.is_none() && control.bound() == SLOTS));
                        assert_eq!(Control(control.0 | FROZEN | MOVED).slot_of(other), slot);
                        *known = slot;
                    }
                }
            }
        });
    }
}
