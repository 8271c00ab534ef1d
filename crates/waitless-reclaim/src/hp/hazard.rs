//! One hazard slot.

use std::ptr::{self, NonNull};

use super::slots::{self, IDLE, Slot};
use crate::sync::{AtomicPtr, Ordering, barrier};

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
/// Every method is wait-free, in a constant number of steps.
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
    slot: &'static Slot,
}

impl Hazard {
    /// A slot that protects nothing yet.
    #[inline]
    pub fn new() -> Self {
        Self { slot: slots::take(IDLE) }
    }

    /// A slot that has published `address`.
    #[inline(always)]
    pub fn publishing<T>(address: NonNull<T>) -> Self {
        let slot = slots::take(address.as_ptr().cast());
        // ORDERING: pairs with the heavy barrier before each scan. Either the scan sees the address,
        // or the caller's next load sees that the object was unlinked.
        barrier::light();
        Self { slot }
    }

    /// [`publishing`](Self::publishing) and [`new`](Self::new) for little more than the price of
    /// one: a short-lived hazard on a container, and a slot for what is found in it.
    #[inline(always)]
    pub fn publishing_with_spare<T>(address: NonNull<T>) -> (Self, Self) {
        let [slot, spare] = slots::take_pair(address.as_ptr().cast());
        // ORDERING: as in `publishing`.
        barrier::light();
        (Self { slot }, Self { slot: spare })
    }

    /// Publishes `address`, in place of the last one.
    #[inline(always)]
    pub fn publish<T>(&mut self, address: NonNull<T>) {
        slots::fill(self.slot, address.as_ptr().cast());
        // ORDERING: as in `publishing`.
        barrier::light();
    }

    /// Ends the protection, and keeps the slot.
    #[inline]
    #[doc(alias = "unwatch")]
    pub fn clear(&mut self) {
        slots::fill(self.slot, IDLE);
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

    /// Gives up the slot as one word, which an atomic can carry to another thread. Its low bit
    /// stands for a null `protected`: the slot then holds `IDLE`, but so it does for a marked null.
    pub(super) fn into_raw<T>(self, protected: *mut T) -> *mut Slot {
        let slot = std::mem::ManuallyDrop::new(self).slot;
        if !protected.is_null() {
            slots::fill(slot, protected.cast());
        }
        ptr::from_ref(slot).cast_mut().map_addr(|slot| slot | usize::from(protected.is_null()))
    }

    /// The hazard and the pointer that went into `into_raw`.
    ///
    /// # Safety
    ///
    /// `raw` must have come from `into_raw`, and may be used once.
    pub(super) unsafe fn from_raw<T>(raw: *mut Slot) -> (Self, *mut T) {
        // SAFETY: slots are never freed.
        let slot = unsafe { &*raw.map_addr(|raw| raw & !1) };
        // ORDERING: whatever carried `raw` here also published this.
        let protected = slot.load(Ordering::Relaxed);
        (Self { slot }, if raw.addr() & 1 == 1 { ptr::null_mut() } else { protected.cast() })
    }
}

impl Default for Hazard {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        // ORDERING: Release pairs with the Acquire in `slots::scan` and `slots::is_free`.
        self.slot.store(ptr::null_mut(), Ordering::Release);
    }
}
