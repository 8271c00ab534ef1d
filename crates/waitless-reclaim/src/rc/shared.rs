//! A pooled value that other threads can count while they find it linked.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::element::{Element, Payload};
use super::pool;

#[repr(transparent)]
struct Plain<T>(T);

impl<T: Send + Sync + 'static> Payload for Plain<T> {}

/// A handle to a value in a pooled element, for a link that is not a [`Word`](super::Word). The first
/// handle frees the element, and the others hold a count on it.
///
/// The pool runs strangers' hooks and destructors on the way, but their panics go no further than the
/// panic hook: a helper may have published something that unwinding would free.
///
/// Shared between the waitless crates; not public API.
#[doc(hidden)]
pub struct Shared<T> {
    element: Element,
    owner: bool,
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
        let element = pool::with_default(|pool| pool.fill_calmly(Plain(value)));
        Self { element, owner: true, shares: PhantomData }
    }

    /// The element's address, which is a multiple of 64.
    pub fn as_raw(this: &Self) -> NonNull<u8> {
        NonNull::new(this.element.as_raw().cast()).expect("an element has an address")
    }

    /// A handle to the value at `raw`, if it is `still_linked`.
    ///
    /// # Safety
    ///
    /// `raw` must be null or have come from `as_raw`, however long ago. `still_linked` must be a
    /// `SeqCst` load that gives `true` only while a handle to a `T` at that address is alive.
    pub unsafe fn watch(raw: *mut u8, still_linked: impl FnOnce() -> bool) -> Option<Self> {
        // SAFETY: the caller's promise.
        let element = unsafe { Element::from_raw(raw.cast()) }?;
        std::mem::forget(element.count_if(still_linked)?);
        Some(Self { element, owner: false, shares: PhantomData })
    }

    /// A handle that uses a count of the caller's.
    ///
    /// # Safety
    ///
    /// `element` must hold a `T`, and stay counted for as long as the handle is used. The handle
    /// must not be dropped.
    pub(crate) unsafe fn borrowed(element: Element) -> Self {
        Self { element, owner: false, shares: PhantomData }
    }

    pub(crate) fn element(this: &Self) -> Element {
        this.element
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the handle keeps the payload alive.
        unsafe { self.element.payload() }
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        self.element.count();
        Self { element: self.element, owner: false, shares: PhantomData }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if self.owner {
            // SAFETY: we own it, and whoever linked it has promised that it is unlinked.
            pool::with_default(|pool| unsafe { pool.release_calmly(self.element) });
        } else {
            self.element.uncount();
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Shared<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
