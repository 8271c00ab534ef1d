//! One hazard slot.

use std::ptr::{self, NonNull};

use super::hold::Hold;
use super::slots::{Claim, IDLE};
use crate::sync::{AtomicPtr, AtomicU64, Ordering, barrier};
use crate::thread::Thread;

/// A hazard slot, which keeps one retired object from being freed.
///
/// Publishing an address protects the object that contains it, so a pointer may carry mark bits or
/// point at a field. It counts only if, *after* publishing, you see that the object has not been
/// retired yet: usually by finding it still linked. Copying an address from one slot to another
/// protects nothing; move the `Hazard` instead, to another thread if need be.
///
/// A thread may hold any number. Forgetting one leaks the slot and the object, and nothing else.
///
/// # Progress
///
/// Every method is wait-free. A thread's first eight hazards take a constant number of steps, and
/// each further one a number that grows with the logarithm of how many it holds.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};
/// use waitless_reclaim::hp::{self, Hazard, Retired};
///
/// let head = AtomicPtr::new(Box::into_raw(Box::new(7)));
/// let mut hazard = Hazard::new();
/// let seen = hazard.try_protect(&head).expect("nobody else writes");
/// // SAFETY: the box is unlinked, and only we retire it.
/// unsafe { hp::retire(Retired::boxed(head.swap(std::ptr::null_mut(), AcqRel))) };
/// hp::reclaim();
/// // SAFETY: the hazard still protects it.
/// assert_eq!(unsafe { *seen }, 7);
/// ```
#[derive(Debug)]
#[must_use = "the protection ends when this is dropped"]
pub struct Hazard {
    /// Always a slot, never a count.
    slot: Claim,
}

impl Hazard {
    /// A slot that protects nothing yet.
    #[inline]
    pub fn new() -> Self {
        Self { slot: Claim::take(IDLE) }
    }

    /// A slot that has published `address`.
    #[inline(always)]
    pub fn publishing<T>(address: NonNull<T>) -> Self {
        Self::published(Claim::take(address.cast()))
    }

    /// [`publishing`](Self::publishing) and [`new`](Self::new) for little more than the price of
    /// one: a short-lived hazard on a container, and a slot for what is found in it.
    #[inline(always)]
    pub fn publishing_with_spare<T>(address: NonNull<T>) -> (Self, Self) {
        let (slot, spare) = Claim::take_pair(address.cast());
        (Self::published(slot), Self { slot: spare })
    }

    /// [`publishing`](Self::publishing), unless that would take a search.
    #[doc(hidden)]
    #[inline(always)]
    pub fn try_lasting<T>(me: &Thread, address: NonNull<T>) -> Option<Self> {
        Claim::try_lasting(me.hazard_slots(), address.cast()).map(Self::published)
    }

    /// The same, for a hazard that ends with its operation. Those that one holds together differ in `number`,
    /// which counts from zero.
    #[doc(hidden)]
    #[inline(always)]
    pub fn try_brief<T>(me: &Thread, number: usize, address: NonNull<T>) -> Option<Self> {
        Claim::try_brief(me.hazard_slots(), number, address.cast()).map(Self::published)
    }

    #[inline(always)]
    fn published(slot: Claim) -> Self {
        // ORDERING: pairs with the heavy barrier before each scan. Either the scan sees the address,
        // or the caller's next load sees that the object was unlinked.
        barrier::light();
        Self { slot }
    }

    /// Publishes `address`, in place of the last one.
    #[inline(always)]
    pub fn publish<T>(&mut self, address: NonNull<T>) {
        // SAFETY: it is a slot.
        unsafe { self.slot.fill(address.cast()) };
        // ORDERING: as in `published`.
        barrier::light();
    }

    /// Ends the protection, and keeps the slot.
    #[inline]
    #[doc(alias = "unwatch")]
    pub fn clear(&mut self) {
        // SAFETY: it is a slot.
        unsafe { self.slot.fill(IDLE) };
    }

    /// Makes one attempt to protect what `source` holds, which may be null. `None` means that it
    /// changed meanwhile. Retrying in a loop is only lock-free; [`GuardedPtr`](super::GuardedPtr)
    /// is wait-free.
    #[inline]
    pub fn try_protect<T>(&mut self, source: &AtomicPtr<T>) -> Option<*mut T> {
        // ORDERING: Acquire, twice, pairs with the Release that stored the pointer.
        let Some(first) = NonNull::new(source.load(Ordering::Acquire)) else {
            self.clear();
            return Some(ptr::null_mut());
        };
        self.publish(first);
        // The second pointer is the one to keep: the address may have been freed and reused.
        Some(source.load(Ordering::Acquire)).filter(|&second| second == first.as_ptr())
    }

    /// The same protection, for a guard that its user may keep beside any number of others. The first
    /// few keep their slots. The rest add [`Hold::UNIT`] to `count`, if it `has_room`, and there they
    /// cost a scan nothing.
    ///
    /// # Safety
    ///
    /// `count` must lie in the protected object. Whoever frees that must wait until, after a scan that
    /// missed it, an `Acquire` load finds every unit gone.
    #[doc(hidden)]
    #[inline(always)]
    pub unsafe fn into_hold(self, count: &AtomicU64, has_room: fn(u64) -> bool) -> Hold {
        // SAFETY: the caller's promise.
        Hold::new(unsafe { self.slot.into_count(count, has_room) })
    }

    /// The same protection, for a guard, in the same slot.
    #[doc(hidden)]
    #[inline(always)]
    pub fn keep(self) -> Hold {
        Hold::new(self.slot)
    }

    /// Gives up the slot and `protected`, which it holds, as one word that an atomic can carry to
    /// another thread.
    pub(super) fn into_raw<T>(mut self, protected: *mut T) -> NonNull<()> {
        let Some(protected) = NonNull::new(protected) else { return IDLE };
        // The slot has this address, but perhaps from a pointer to an earlier object.
        // SAFETY: it is a slot.
        unsafe { self.slot.fill(protected.cast()) };
        self.slot.into_raw()
    }

    /// The hazard and the pointer that went into `into_raw`.
    ///
    /// # Safety
    ///
    /// `raw` must have come from `into_raw`, and may be used once.
    pub(super) unsafe fn from_raw<T>(raw: NonNull<()>) -> (Self, *mut T) {
        if raw == IDLE {
            return (Self::new(), ptr::null_mut());
        }
        // SAFETY: the caller's promise.
        let slot = unsafe { Claim::from_raw(raw) };
        // SAFETY: it is a slot.
        let protected = unsafe { slot.address() };
        (Self { slot }, protected.cast())
    }
}

impl Default for Hazard {
    fn default() -> Self {
        Self::new()
    }
}
