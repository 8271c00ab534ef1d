//! Objects that take part in their own protection.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::{Hazard, scan};
use crate::sync::{AtomicPtr, Ordering, barrier};

/// Hooks for an object that is protected by [`watch`] and retired as
/// [`Retired::element`](super::Retired::element). The operations that call them are as wait-free as
/// they are.
pub trait Element {
    /// Called once a hazard protects the object, which was found in `source`. Returning `false`
    /// refuses the watch.
    fn on_watch(&self, source: &AtomicPtr<Self>) -> bool
    where
        Self: Sized,
    {
        let _ = source;
        true
    }

    /// Called at the end of each watch that was accepted, while the object is still protected.
    fn on_unwatch(&self) {}

    /// Called when no hazard protects the retired object. Returning `true` keeps it for now: for
    /// a count of its own, say, or for a watched child that points to it.
    fn on_is_watched(&self) -> bool {
        false
    }
}

/// A watched [`Element`]. Dropping it ends the watch, wait-free.
#[doc(alias = "unwatch")]
pub struct Watched<'a, T: Element> {
    element: NonNull<T>,
    _hazard: Hazard,
    borrows: PhantomData<&'a T>,
}

// SAFETY: it is a `&T`, and a hazard may move between threads.
unsafe impl<T: Element + Sync> Send for Watched<'_, T> {}
// SAFETY: it lends only `&T`.
unsafe impl<T: Element + Sync> Sync for Watched<'_, T> {}

/// Makes one attempt to watch `expected`. It fails if that is null, if `source` no longer holds it,
/// or if [`Element::on_watch`] refuses. Wait-free.
///
/// # Safety
///
/// Whatever `source` holds must be null or valid, and be freed only by retiring it once it is
/// unlinked, to a list that outlives `'a`.
pub unsafe fn watch<'a, T: Element>(
    source: &AtomicPtr<T>,
    expected: *mut T,
) -> Option<Watched<'a, T>> {
    let hazard = Hazard::publishing(NonNull::new(expected)?);
    // ORDERING: Acquire pairs with the Release that stored the pointer.
    let element =
        NonNull::new(source.load(Ordering::Acquire)).filter(|now| now.as_ptr() == expected)?;
    // SAFETY: it was still linked after the hazard was published.
    let accepted = unsafe { element.as_ref() }.on_watch(source);
    accepted.then(|| Watched { element, _hazard: hazard, borrows: PhantomData })
}

/// Whether a hazard points into `element`, or its [`Element::on_is_watched`] says so. Wait-free, at
/// the cost of a barrier and one step for each hazard slot.
pub fn is_watched<T: Element>(element: &T) -> bool {
    // ORDERING: pairs with the light barrier in `Hazard`.
    barrier::heavy().is_none()
        || scan::protects_now(std::ptr::from_ref(element).addr(), size_of::<T>().max(1))
        || element.on_is_watched()
}

impl<T: Element> Deref for Watched<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the hazard protects it.
        unsafe { self.element.as_ref() }
    }
}

impl<T: Element> Drop for Watched<'_, T> {
    fn drop(&mut self) {
        self.on_unwatch();
    }
}

impl<T: Element + fmt::Debug> fmt::Debug for Watched<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
