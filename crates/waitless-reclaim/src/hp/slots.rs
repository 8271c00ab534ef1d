//! Finding a free hazard slot, giving it back, and reading all of them.
//!
//! A null slot is free. Only the seat's holder makes it non-null; from then on it belongs to one
//! [`Claim`], which may move to any thread and outlive the holder. A thread that has used up its
//! seat's slots takes more from a [`Roster`].

use std::ptr::{self, NonNull};

use super::roster::Roster;
use crate::sync::{AtomicPtr, AtomicU64, Ordering};
use crate::thread::{self, HazardSlots, Thread};

type Slot = AtomicPtr<()>;

/// In a slot that is taken but protects nothing.
pub(super) const IDLE: NonNull<()> = NonNull::without_provenance(std::num::NonZero::<usize>::MIN);

// The two low bits of a claim say what it points to. Zero is a seat's slot that a guard may keep.
const KIND: usize = 3;
/// One of the seat's last slots, which operations need for their own length.
const SCARCE: usize = 1;
/// A leaf of `OVERFLOW`.
const LEAF: usize = 2;
/// No slot, but a count in the object.
const COUNT: usize = 3;

/// What a claim adds to a count.
pub(super) const UNIT: u64 = 1 << 12;

crate::global! { static OVERFLOW: Roster = Roster::new(); }

/// What keeps one object from being freed, until it is dropped.
#[derive(Debug)]
pub(super) struct Claim(NonNull<Slot>);

// SAFETY: it points to an atomic, which any thread may write.
unsafe impl Send for Claim {}
// SAFETY: as above.
unsafe impl Sync for Claim {}

#[inline(always)]
fn is_free(slot: &Slot) -> bool {
    // ORDERING: Acquire pairs with the Release in `Claim::drop`, so that a scan which sees our
    // next store also follows the last owner's reads.
    slot.load(Ordering::Acquire).is_null()
}

/// The first free slot that a guard may keep.
#[inline(always)]
fn first_free(slots: &HazardSlots) -> Option<&Slot> {
    if is_free(&slots[0]) {
        return Some(&slots[0]);
    }
    std::hint::cold_path();
    slots[1..slots.len().div_ceil(2)].iter().find(|slot| is_free(slot))
}

#[inline(always)]
fn fill(slot: &Slot, address: NonNull<()>) {
    // ORDERING: Release pairs with the Acquire of a scan: reads of what the slot held before
    // happen before that is freed.
    slot.store(address.as_ptr(), Ordering::Release);
}

impl Claim {
    /// A slot for the caller alone, filled with `address`.
    #[inline(always)]
    pub(super) fn take(address: NonNull<()>) -> Self {
        let lasting = thread::own_hazard_slots().and_then(|it| Self::try_lasting(it, address));
        lasting.unwrap_or_else(|| Self::take_any(address))
    }

    /// One of the seat's `slots` that a guard may keep, filled with `address`.
    #[inline(always)]
    pub(super) fn try_lasting(slots: &'static HazardSlots, address: NonNull<()>) -> Option<Self> {
        first_free(slots).map(|slot| Self::own(slot, address))
    }

    /// The seat's slot that is so many from the end, filled with `address`. `take` leaves those for last.
    #[inline(always)]
    pub(super) fn try_brief(
        slots: &'static HazardSlots,
        from_end: usize,
        address: NonNull<()>,
    ) -> Option<Self> {
        let slot = slots.iter().rev().nth(from_end).filter(|slot| is_free(slot))?;
        Some(Self::own(slot, address))
    }

    /// Two slots, filled with `address` and with `IDLE`. The first is brief, if it can be.
    #[inline(always)]
    pub(super) fn take_pair(address: NonNull<()>) -> (Self, Self) {
        let spare = Self::take(IDLE);
        let brief = thread::own_hazard_slots().and_then(|slots| Self::try_brief(slots, 0, address));
        (brief.unwrap_or_else(|| Self::take_any(address)), spare)
    }

    #[inline(always)]
    fn own(slot: &'static Slot, address: NonNull<()>) -> Self {
        fill(slot, address);
        let claim = Self(NonNull::from(slot));
        // SAFETY: a slot is aligned. Saying so lets the compiler drop the later tests of the kind.
        unsafe { std::hint::assert_unchecked(claim.kind() == 0) };
        claim
    }

    #[cold]
    fn take_any(address: NonNull<()>) -> Self {
        Thread::with(|me| {
            let slots = me.hazard_slots();
            match slots.iter().position(is_free) {
                Some(index) if index < slots.len().div_ceil(2) => Self::own(&slots[index], address),
                Some(index) => {
                    fill(&slots[index], address);
                    Self::of(NonNull::from(&slots[index]), SCARCE)
                }
                None => Self::of(OVERFLOW.join(me, address).cast(), LEAF),
            }
        })
    }

    fn of(target: NonNull<Slot>, kind: usize) -> Self {
        Self(target.map_addr(|address| address | kind))
    }

    #[inline(always)]
    fn kind(&self) -> usize {
        self.0.addr().get() & KIND
    }

    #[inline(always)]
    fn target(&self) -> NonNull<Slot> {
        // SAFETY: the kind was added to an aligned pointer.
        unsafe { NonNull::new_unchecked(self.0.as_ptr().map_addr(|address| address & !KIND)) }
    }

    /// # Safety
    ///
    /// This must not have come from `into_count`.
    #[inline(always)]
    pub(super) unsafe fn fill(&mut self, address: NonNull<()>) {
        // SAFETY: it is a slot, and ours.
        fill(unsafe { self.target().as_ref() }, address);
    }

    /// # Safety
    ///
    /// As for `fill`.
    pub(super) unsafe fn address(&self) -> *mut () {
        // ORDERING: whatever carried the claim here also published this.
        // SAFETY: it is a slot, and ours.
        unsafe { self.target().as_ref() }.load(Ordering::Relaxed)
    }

    /// Trades a slot that should not be kept for long for one more unit in `count`. It keeps the
    /// slot if that has no room, or if another thread changes the word just then.
    ///
    /// # Safety
    ///
    /// `count` must stay allocated while it has the unit.
    #[inline(always)]
    pub(super) unsafe fn into_count(self, count: &AtomicU64, has_room: fn(u64) -> bool) -> Self {
        #[cold]
        fn trade(slot: Claim, count: &AtomicU64, has_room: fn(u64) -> bool) -> Claim {
            // ORDERING: the Release that then frees the slot publishes this to a scan.
            let seen = count.load(Ordering::Relaxed);
            let counted = has_room(seen)
                && count
                    .compare_exchange(seen, seen + UNIT, Ordering::Relaxed, Ordering::Relaxed)
                    .is_ok();
            if counted { Claim::of(NonNull::from(count).cast(), COUNT) } else { slot }
        }
        if self.kind() == 0 { self } else { trade(self, count, has_room) }
    }

    /// Whether `raw` is a seat's slot, which one store gives back.
    #[inline(always)]
    pub(super) fn is_usual(raw: NonNull<()>) -> bool {
        raw.addr().get() & KIND == 0
    }

    /// Its three low bits are never all set, since a count is aligned to eight.
    #[inline(always)]
    pub(super) fn into_raw(self) -> NonNull<()> {
        std::mem::ManuallyDrop::new(self).0.cast()
    }

    /// # Safety
    ///
    /// `raw` must have come from `into_raw`, and may be used once.
    #[inline(always)]
    pub(super) unsafe fn from_raw(raw: NonNull<()>) -> Self {
        Self(raw.cast())
    }

    /// By value, so that the claim itself can stay in a register.
    #[cold]
    fn release_unusual(claim: NonNull<Slot>) {
        let claim = std::mem::ManuallyDrop::new(Self(claim));
        let target = claim.target();
        // ORDERING: each Release pairs with the Acquire of a scan, or of whoever reads the count.
        // SAFETY: the kind says what the target is, and the claim keeps it up to this very access.
        unsafe {
            match claim.kind() {
                COUNT => _ = target.cast::<AtomicU64>().as_ref().fetch_sub(UNIT, Ordering::Release),
                LEAF => {
                    // A walker that stands in the leaf would keep the address there.
                    fill(target.as_ref(), IDLE);
                    OVERFLOW.leave(target.cast(), |_| ());
                }
                _ => target.as_ref().store(ptr::null_mut(), Ordering::Release),
            }
        }
    }
}

impl Drop for Claim {
    #[inline(always)]
    fn drop(&mut self) {
        if self.kind() == 0 {
            // ORDERING: Release pairs with the Acquire of a scan, and in `is_free`.
            // SAFETY: seats are never freed.
            unsafe { self.0.as_ref() }.store(ptr::null_mut(), Ordering::Release);
        } else {
            Self::release_unusual(self.0);
        }
    }
}

/// Passes every published address to `visit`. The caller has seen the end of a heavy barrier.
pub(super) fn read(mut visit: impl FnMut(usize)) {
    let mut visit = |address: usize| {
        if address > IDLE.addr().get() {
            visit(address);
        }
    };
    thread::read_hazard_slots(&mut visit);
    // ORDERING: Acquire pairs with the Release in `fill`, and with the closing of the leaf.
    OVERFLOW.walk(|leaf| visit(leaf.inner.load(Ordering::Acquire).addr()));
}
