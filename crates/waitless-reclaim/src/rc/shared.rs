//! A pooled value that other threads can share in while they find it linked.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Hold;
use super::element::Element;

/// A handle to a value in a pooled element, for a link that is not a [`Word`](super::Word). The last
/// handle to go drops the value, there and then. A thread that only finds the link stale has no part
/// in that.
///
/// Shared between the waitless crates; not public API.
#[doc(hidden)]
pub struct Shared<T> {
    hold: Hold,
    /// Invariant, since the element remembers the exact type.
    shares: PhantomData<(T, fn(T))>,
}

// SAFETY: handles share a `T` that any of them may drop, as an `Arc` does.
unsafe impl<T: Send + Sync> Send for Shared<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Shared<T> {}

impl<T> Shared<T> {
    /// Moves `value` into an element of the calling thread's pool.
    pub fn new(value: T) -> Self
    where
        T: Send + Sync + 'static,
    {
        Self { hold: Hold::new(value), shares: PhantomData }
    }

    /// The element's address, which is a multiple of 64.
    pub fn as_raw(this: &Self) -> NonNull<u8> {
        NonNull::new(this.hold.element().as_raw().cast()).expect("an element has an address")
    }

    /// A handle to the value at `raw`, if it is `still_linked` and has not been dropped since.
    ///
    /// # Safety
    ///
    /// `raw` must be null or have come from `as_raw`, however long ago. `still_linked` must be a
    /// `SeqCst` load that gives `true` only while a handle to a `T` at that address is alive.
    pub unsafe fn watch(raw: *mut u8, still_linked: impl FnOnce() -> bool) -> Option<Self> {
        // SAFETY: the caller's promise.
        let element = unsafe { Element::from_raw(raw.cast()) }?;
        let _count = element.count_if(still_linked)?;
        // SAFETY: it was counted while a handle to a `T` was alive.
        unsafe { Hold::join(element).map(|hold| Self::from_hold(hold)) }
    }

    /// # Safety
    ///
    /// The value must be a `T`.
    pub(crate) unsafe fn from_hold(hold: Hold) -> Self {
        Self { hold, shares: PhantomData }
    }

    pub(crate) fn element(this: &Self) -> Element {
        this.hold.element()
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the value is a `T`.
        unsafe { self.hold.value() }
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self { hold: self.hold.clone(), shares: PhantomData }
    }
}

impl<T: fmt::Debug> fmt::Debug for Shared<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
