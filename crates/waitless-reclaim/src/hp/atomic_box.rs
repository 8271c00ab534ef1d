//! A value that threads read and replace at once.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::{error, fmt};

use super::hold::Hold;
use super::node::{Node, OldValues};
use super::{GuardedPtr, Hazard, Mapped};

/// A heap value that any thread may read or replace, without ever waiting for another.
///
/// A reader gets a [`Guard`], which keeps that one value alive. A replaced value is dropped
/// [by that store or a later one](super#when-a-value-is-dropped), by [`reclaim`](Self::reclaim), or
/// at the latest with the box. The box's drop waits for nobody. So if it races a thread that is in
/// [`hp::reclaim`](super::reclaim), or is tidying up after its own write, it leaves that thread the value
/// whose destructor has begun there, and any that it is moving just then.
///
/// # Progress
///
/// Every method that reads or replaces the value is linearizable. All but [`update`](Self::update) are
/// wait-free, reclamation included, within the [bound of helping](crate::progress#the-bound).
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
    old: OldValues,
    owns: PhantomData<T>,
}

// SAFETY: a shared box lends its value to all threads (`Sync`), and any of them may drop it (`Send`).
unsafe impl<T: Send + Sync> Sync for AtomicBox<T> {}

impl<T> AtomicBox<T> {
    /// A box that holds `value`.
    pub fn new(value: T) -> Self {
        Self::with_old_values(value, OldValues::default())
    }

    /// A box that holds `value`, with a [hard limit](super#a-hard-limit) of `values` on how many
    /// replaced ones may wait to be dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let first = Arc::new("first");
    /// let current = waitless_reclaim::hp::AtomicBox::with_garbage_limit(first.clone(), 0);
    /// current.store(Arc::new("second"));
    /// assert_eq!(Arc::strong_count(&first), 1);
    /// ```
    pub fn with_garbage_limit(value: T, values: usize) -> Self {
        Self::with_old_values(value, OldValues::with_limit(values))
    }

    fn with_old_values(value: T, old: OldValues) -> Self {
        super::is_asymmetric();
        Self { node: GuardedPtr::new(Node::new(value).as_ptr()), old, owns: PhantomData }
    }

    /// The current value. A thread may hold any number of guards.
    #[inline]
    #[must_use = "the value is only lent through the guard"]
    pub fn load(&self) -> Guard<'_, T> {
        let (node, hazard) = self.node.protect();
        // SAFETY: a box always holds a node, and the hazard protects it.
        unsafe { Guard::new(NonNull::new_unchecked(node), hazard) }
    }

    /// The value, which no other thread can be reading.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: guards borrow the box, so there are none.
        unsafe { Node::value_mut(NonNull::new_unchecked(self.node.load())) }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        // SAFETY: guards borrow the box, so there are none; `drop` skips the null.
        unsafe { Node::into_value(NonNull::new_unchecked(self.node.swap(ptr::null_mut()))) }
    }

    /// Drops now every replaced value that no guard holds, whichever thread replaced it. It waits for
    /// nobody, as [`Garbage::reclaim`](super::Garbage::reclaim) explains.
    pub fn reclaim(&self) {
        self.old.reclaim::<T>();
    }
}

impl<T: Send + 'static> AtomicBox<T> {
    /// Replaces the value.
    #[inline]
    pub fn store(&self, value: T) {
        // SAFETY: a box always holds a node, and our swap unlinks it.
        unsafe {
            self.old.replace(value, |new| NonNull::new_unchecked(self.node.swap(new.as_ptr())));
        }
    }

    /// Replaces the value, and returns the old one.
    pub fn swap(&self, value: T) -> Guard<'_, T> {
        // SAFETY: our swap unlinked it.
        unsafe { self.keep_and_retire(self.node.swap(self.old.node(value).as_ptr()), None) }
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
    /// let seen = hits.load();
    /// assert!(hits.compare_exchange(&seen, 1).is_ok());
    /// let failure = hits.compare_exchange(&seen, 2).unwrap_err();
    /// assert_eq!((*failure.current, failure.new), (1, 2));
    /// ```
    pub fn compare_exchange(
        &self,
        current: &Guard<'_, T>,
        new: T,
    ) -> Result<Guard<'_, T>, CompareExchangeError<'_, T>> {
        let new = self.old.node(new);
        match self.node.compare_exchange(current.node.as_ptr(), new.as_ptr()) {
            // SAFETY: our exchange unlinked it.
            Ok(old) => Ok(unsafe { self.keep_and_retire(old, Some(&current.hold)) }),
            // A guarded node is never stored again, so this later load differs from `current` too.
            Err(_) => Err(CompareExchangeError {
                current: self.load(),
                // SAFETY: `new` was never linked.
                new: unsafe { Node::into_value(new) },
            }),
        }
    }

    /// Replaces the value with what `update` makes of it, atomically, and returns the old one.
    ///
    /// # Progress
    ///
    /// Lock-free: `update` runs again whenever another writer gets in first, and what it made before
    /// is dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// let hits = waitless_reclaim::hp::AtomicBox::new(0);
    /// assert_eq!(*hits.update(|hits| hits + 1), 0);
    /// assert_eq!(*hits.load(), 1);
    /// ```
    #[doc(alias = "rcu")]
    pub fn update(&self, mut update: impl FnMut(&T) -> T) -> Guard<'_, T> {
        let mut seen = self.load();
        loop {
            match self.compare_exchange(&seen, update(&seen)) {
                Ok(old) => return old,
                Err(lost) => seen = lost.current,
            }
        }
    }

    /// # Safety
    ///
    /// The caller must have unlinked `old` from this box, and `also` must be a hold on it.
    unsafe fn keep_and_retire(&self, old: *mut Node<T>, also: Option<&Hold>) -> Guard<'_, T> {
        // SAFETY: a box always holds a node. The hazard is published before the node is retired.
        unsafe {
            let node = NonNull::new_unchecked(old);
            let mut guard = Guard::new(node, Hazard::publishing(node));
            self.old.retire_held(node, &mut guard.hold, also);
            guard
        }
    }
}

impl<T> Drop for AtomicBox<T> {
    fn drop(&mut self) {
        if let Some(node) = NonNull::new(self.node.load()) {
            // SAFETY: guards borrow the box, so there are none.
            unsafe { Node::destroy(node) };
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
///
/// Dropping one that a write returned or was given [may drop the value](super#when-a-value-is-dropped).
///
/// Its functions are not methods, so that they hide none of `T`'s. They are all wait-free.
pub struct Guard<'a, T> {
    node: NonNull<Node<T>>,
    hold: Hold,
    borrows: PhantomData<&'a T>,
}

impl<'a, T> Guard<'a, T> {
    /// # Safety
    ///
    /// `hazard` must protect `node`, which is from a box that outlives the guard's lifetime.
    #[inline(always)]
    unsafe fn new(node: NonNull<Node<T>>, hazard: Hazard) -> Self {
        // SAFETY: the caller's promise.
        Self { node, hold: unsafe { Node::hold(node, hazard) }, borrows: PhantomData }
    }

    /// Another guard on the same value, even if that has been replaced.
    #[expect(clippy::should_implement_trait, reason = "the trait would hide that of `T`")]
    pub fn clone(this: &Self) -> Self {
        Self { node: this.node, hold: this.hold.share(), borrows: PhantomData }
    }

    /// Narrows the guard to a part of its value.
    ///
    /// # Examples
    ///
    /// ```
    /// use waitless_reclaim::hp::{AtomicBox, Guard};
    ///
    /// let server = AtomicBox::new((String::from("localhost"), 80));
    /// let host = Guard::map(server.load(), |(host, _)| host.as_str());
    /// server.store((String::new(), 0));
    /// assert_eq!(&*host, "localhost");
    /// ```
    pub fn map<U: ?Sized>(this: Self, part: impl FnOnce(&T) -> &U) -> Mapped<'a, U> {
        Mapped::map(Self::into_mapped(this), part)
    }

    /// Narrows the guard, if its value has such a part.
    ///
    /// # Errors
    ///
    /// If `part` gives `None`: the guard comes back.
    pub fn try_map<U: ?Sized>(
        this: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Mapped<'a, U>, Self> {
        let Some(part) = part(&this).map(NonNull::from) else { return Err(this) };
        // SAFETY: it was borrowed from the value that the hold keeps.
        Ok(unsafe { Mapped::from_parts(part, this.hold) })
    }

    fn into_mapped(this: Self) -> Mapped<'a, T> {
        // SAFETY: the hold keeps the value.
        unsafe { Mapped::from_parts(NonNull::from(&*this), this.hold) }
    }
}

// SAFETY: it is a `&T`, and a hazard may move between threads.
unsafe impl<T: Sync> Send for Guard<'_, T> {}
// SAFETY: it lends only `&T`.
unsafe impl<T: Sync> Sync for Guard<'_, T> {}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the hold protects a retired node, and the borrow of the box a linked one.
        unsafe { Node::value(self.node) }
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
