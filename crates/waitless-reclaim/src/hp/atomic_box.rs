//! A value that threads read and replace at once.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::{error, fmt};

use super::{GuardedPtr, Hazard, Retired, retire};
use crate::sync::Slot;

/// Gives every value an address of its own, even one of zero size.
#[repr(C)]
struct Node<T> {
    value: Slot<T>,
    /// Only a zero-sized value needs it, but the allocator rounds most sizes up anyway.
    _not_empty: u8,
}

impl<T> Node<T> {
    fn leak(value: T) -> *mut Self {
        Box::into_raw(Box::new(Self { value: Slot::new(value), _not_empty: 0 }))
    }

    /// # Safety
    ///
    /// `node` must have come from `leak`, and no other thread may reach it.
    unsafe fn into_value(node: *mut Self) -> T {
        // SAFETY: the caller's promise. The box is freed without running `drop`.
        unsafe { Box::from_raw(node.cast::<std::mem::ManuallyDrop<Self>>()).value.take() }
    }
}

impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        // SAFETY: a node is full for as long as it exists.
        unsafe { self.value.clear() };
    }
}

/// A heap value that any thread may read or replace, without ever waiting for another.
///
/// A reader gets a [`Guard`], which keeps that one value alive. A replaced value goes to the shared
/// list, and is dropped [some stores later](super#how-much-garbage) or by [`reclaim`](super::reclaim).
///
/// # Progress
///
/// Every method is linearizable and wait-free, reclamation included, within the
/// [bound of helping](crate::progress#the-bound).
///
/// # Examples
///
/// ```
/// use waitless_reclaim::hp::AtomicBox;
///
/// let config = AtomicBox::new(String::from("first"));
/// let held = config.load();
/// config.store(String::from("second"));
/// assert_eq!((held.as_str(), config.load().as_str()), ("first", "second"));
/// ```
#[doc = include_str!("atomic_box_misuse.md")]
pub struct AtomicBox<T> {
    node: GuardedPtr<Node<T>>,
    owns: PhantomData<T>,
}

// SAFETY: a shared box lends its value to all threads (`Sync`), and any of them may drop it (`Send`).
unsafe impl<T: Send + Sync> Sync for AtomicBox<T> {}

impl<T> AtomicBox<T> {
    /// A box that holds `value`.
    pub fn new(value: T) -> Self {
        super::is_asymmetric();
        Self { node: GuardedPtr::new(Node::leak(value)), owns: PhantomData }
    }

    /// The current value. A thread may hold any number of guards.
    #[inline]
    pub fn load(&self) -> Guard<'_, T> {
        let (node, hazard) = self.node.protect();
        // SAFETY: a box always holds a node.
        let node = unsafe { NonNull::new_unchecked(node) };
        Guard { node, _hazard: hazard, borrows: PhantomData }
    }

    /// The value, which no other thread can be reading.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: guards borrow the box, so there are none.
        unsafe { (*self.node.load()).value.get_mut() }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        // SAFETY: guards borrow the box, so there are none; `drop` skips the null.
        unsafe { Node::into_value(self.node.swap(ptr::null_mut())) }
    }
}

impl<T: Send + 'static> AtomicBox<T> {
    /// Replaces the value.
    #[inline]
    pub fn store(&self, value: T) {
        // SAFETY: our swap unlinked it, and `T` is `Send + 'static`.
        unsafe { retire(Retired::boxed(self.node.swap(Node::leak(value)))) };
    }

    /// Replaces the value, and returns the old one.
    pub fn swap(&self, value: T) -> Guard<'_, T> {
        // SAFETY: our swap unlinked it.
        unsafe { self.keep_and_retire(self.node.swap(Node::leak(value))) }
    }

    /// Replaces the value if it is still the very one that `current` guards, and returns the old one.
    ///
    /// # Errors
    ///
    /// If another has been stored since, equal or not: `new` comes back, with the value now there.
    ///
    /// # Examples
    ///
    /// ```
    /// let hits = waitless_reclaim::hp::AtomicBox::new(0);
    /// let mut seen = hits.load();
    /// // Each attempt is wait-free; a retry loop like this one is lock-free.
    /// while let Err(failure) = hits.compare_exchange(&seen, *seen + 1) {
    ///     seen = failure.current;
    /// }
    /// assert_eq!(*hits.load(), 1);
    /// ```
    pub fn compare_exchange(
        &self,
        current: &Guard<'_, T>,
        new: T,
    ) -> Result<Guard<'_, T>, CompareExchangeError<'_, T>> {
        let new = Node::leak(new);
        match self.node.compare_exchange(current.node.as_ptr(), new) {
            // SAFETY: our exchange unlinked it.
            Ok(old) => Ok(unsafe { self.keep_and_retire(old) }),
            // A guarded node is never stored again, so this later load differs from `current` too.
            Err(_) => Err(CompareExchangeError {
                current: self.load(),
                // SAFETY: `new` was never linked.
                new: unsafe { Node::into_value(new) },
            }),
        }
    }

    /// # Safety
    ///
    /// The caller must have unlinked `old` from this box.
    unsafe fn keep_and_retire(&self, old: *mut Node<T>) -> Guard<'_, T> {
        // SAFETY: a box always holds a node. The hazard is published before the node is retired.
        unsafe {
            let node = NonNull::new_unchecked(old);
            let guard = Guard { node, _hazard: Hazard::publishing(node), borrows: PhantomData };
            retire(Retired::boxed(old));
            guard
        }
    }
}

impl<T> Drop for AtomicBox<T> {
    fn drop(&mut self) {
        if let Some(node) = NonNull::new(self.node.load()) {
            // SAFETY: guards borrow the box, so there are none.
            drop(unsafe { Box::from_raw(node.as_ptr()) });
        }
    }
}

impl<T: Default> Default for AtomicBox<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for AtomicBox<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug> fmt::Debug for AtomicBox<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AtomicBox").field(&self.load()).finish()
    }
}

/// One value of an [`AtomicBox`], kept alive. It holds back no other, and may move between threads.
#[must_use = "the value is only lent through the guard"]
pub struct Guard<'a, T> {
    node: NonNull<Node<T>>,
    _hazard: Hazard,
    borrows: PhantomData<&'a T>,
}

// SAFETY: it is a `&T`, and a hazard may move between threads.
unsafe impl<T: Sync> Send for Guard<'_, T> {}
// SAFETY: it lends only `&T`.
unsafe impl<T: Sync> Sync for Guard<'_, T> {}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the hazard protects a retired node, and the borrow of the box a linked one.
        unsafe { self.node.as_ref().value.get() }
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// [`AtomicBox::compare_exchange`] found another value.
#[derive(Debug)]
#[non_exhaustive]
pub struct CompareExchangeError<'a, T> {
    /// The value that is there instead.
    pub current: Guard<'a, T>,
    /// The value that was not stored.
    pub new: T,
}

impl<T> fmt::Display for CompareExchangeError<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value has been replaced since it was loaded")
    }
}

impl<T: fmt::Debug> error::Error for CompareExchangeError<'_, T> {}
