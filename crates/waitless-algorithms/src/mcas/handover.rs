//! How a helper gives the owner of an announced operation something that cannot be copied, such as a
//! hazard.

use std::marker::PhantomData;
use std::ptr;

use waitless_reclaim::sync::{AtomicPtr, Ordering, Slot};

/// Keeps the first value that is offered. That leaks unless it is taken.
pub(super) struct Handover<T: Send>(AtomicPtr<Slot<T>>, PhantomData<T>);

impl<T: Send> Handover<T> {
    pub(super) fn new() -> Self {
        Self(AtomicPtr::default(), PhantomData)
    }

    /// Once true, it stays true, even after `take`.
    pub(super) fn is_filled(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `offer`.
        !self.0.load(Ordering::Acquire).is_null()
    }

    /// Drops `value` if another came first. Either way it is filled afterwards.
    pub(super) fn offer(&self, value: T) {
        let (none, ours) = (ptr::null_mut(), Box::into_raw(Box::new(Slot::new(value))));
        // ORDERING: Release pairs with each Acquire here, in `is_filled` and in `take`.
        if self.0.compare_exchange(none, ours, Ordering::Release, Ordering::Acquire).is_err() {
            // SAFETY: nobody else has seen it.
            unsafe { Box::from_raw(ours).clear() };
        }
    }

    /// # Safety
    ///
    /// It must have been filled before this call, which may be made once.
    pub(super) unsafe fn take(&self) -> T {
        // ORDERING: Acquire pairs with the Release in `offer`.
        // SAFETY: the winning helper gave it up, and only we take it.
        unsafe { Box::from_raw(self.0.load(Ordering::Acquire)).take() }
    }
}
