//! A heap value that can take part in an operation. Its word holds the value's address.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use waitless_reclaim::hp::{self, Hazard, Retired};
use waitless_reclaim::progress::{self, Operation, Record};
use waitless_reclaim::rc::{self, WordAddress};
use waitless_reclaim::sync::{AtomicPtr, Ordering, Slot};

use super::engine::{self, ANY};

/// A value with an address of its own, even if it has no size, whose two low bits are clear.
#[repr(C, align(4))]
pub(super) struct Node<T>(Slot<T>, u8);

impl<T> Node<T> {
    /// Moves `value` to the heap, and gives what a word holds for it: the address, with its two top
    /// bits moved to the bottom. That is usually the address itself, so leak checkers can follow it.
    pub(super) fn leak(value: T) -> u64 {
        let address = Box::into_raw(Box::new(Self(Slot::new(value), 0))).expose_provenance() as u64;
        (address & rc::Word::MAX) | (address >> 62)
    }

    fn at(bits: u64) -> NonNull<Self> {
        NonNull::new(ptr::with_exposed_provenance_mut(((bits & !3) | (bits << 62)) as usize))
            .expect("a cell holds an address")
    }

    /// # Safety
    ///
    /// `bits` must have come from `leak`, and the node must be the caller's alone.
    pub(super) unsafe fn free(bits: u64) {
        // SAFETY: the caller's promise.
        drop(unsafe { Box::from_raw(Self::at(bits).as_ptr()) });
    }

    /// # Safety
    ///
    /// As for `free`.
    pub(super) unsafe fn into_value(bits: u64) -> T {
        // SAFETY: the caller's promise. The box is freed without running `drop`.
        unsafe {
            Box::from_raw(Self::at(bits).as_ptr().cast::<std::mem::ManuallyDrop<Self>>()).0.take()
        }
    }

    /// # Safety
    ///
    /// The caller's own operation must have replaced `bits` in a cell of `T`, which is `Send + 'static`.
    pub(super) unsafe fn retire(bits: u64) {
        // SAFETY: the caller's promise.
        unsafe { hp::retire(Retired::boxed(Self::at(bits).as_ptr())) };
    }
}

impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        // SAFETY: a node is full for as long as it exists.
        unsafe { self.0.clear() };
    }
}

/// One attempt to protect the value of a cell's word.
fn try_protect(word: &rc::Word) -> Option<(u64, Hazard)> {
    let bits = word.try_read()?;
    let hazard = Hazard::publishing(Node::<()>::at(bits));
    (word.try_read()? == bits).then_some((bits, hazard))
}

/// A starved reader's request. The helper hands over its own hazard.
struct Load {
    word: WordAddress,
    answer: AtomicPtr<Slot<(u64, Hazard)>>,
}

impl Operation for Load {
    fn is_complete(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `attempt`.
        !self.answer.load(Ordering::Acquire).is_null()
    }

    fn attempt(this: &Record<Self>, (): &()) {
        // SAFETY: the reader borrows the cell for as long as it is announced.
        let word = unsafe { this.word.protect(|| Record::is_announced(this)) };
        let Some(found) = word.and_then(|word| try_protect(&word)) else { return };
        let ours = Box::into_raw(Box::new(Slot::new(found)));
        // ORDERING: Release pairs with the Acquire in `is_complete`.
        if this
            .answer
            .compare_exchange(ptr::null_mut(), ours, Ordering::Release, Ordering::Relaxed)
            .is_err()
        {
            // SAFETY: nobody else has seen it.
            unsafe { Box::from_raw(ours).clear() };
        }
    }
}

/// A shared heap value that an [`Mcas`](super::Mcas) can replace together with words and other cells.
///
/// A replaced value is dropped exactly once, after its guards are gone, by
/// [a later write](waitless_reclaim::hp#how-much-garbage) on some thread.
///
/// # Progress
///
/// Every method is linearizable and wait-free, reclamation included.
///
/// # Examples
///
/// ```
/// use waitless_algorithms::mcas::{Cell, Mcas, Words};
///
/// let (name, version) = (Cell::new(String::from("draft")), Words::new(1));
/// let seen = name.load();
/// let mut rename = Mcas::new();
/// rename.replace(&seen, format!("{seen} two"))?;
/// rename.add(&version[0], 0, 1)?;
/// assert!(rename.execute());
/// assert_eq!((name.load().as_str(), version[0].load()), ("draft two", 1));
/// # Ok::<(), waitless_algorithms::mcas::Error>(())
/// ```
///
/// The guard must outlast the operation, since it is what keeps the expected value unique:
///
/// ```compile_fail,E0505
/// use waitless_algorithms::mcas::{Cell, Mcas};
///
/// let name = Cell::new(String::from("draft"));
/// let seen = name.load();
/// let mut rename = Mcas::new();
/// rename.replace(&seen, String::new()).unwrap();
/// drop(seen);
/// rename.execute();
/// ```
pub struct Cell<T: Send + Sync + 'static> {
    word: rc::Words,
    /// Owned, and invariant.
    owns: PhantomData<(T, fn(T))>,
}

impl<T: Send + Sync + 'static> Cell<T> {
    /// A cell that holds `value`.
    pub fn new(value: T) -> Self {
        Self { word: std::iter::once(Node::leak(value)).collect(), owns: PhantomData }
    }

    pub(super) fn word(&self) -> &rc::Word {
        &self.word[0]
    }

    /// The current value. A thread may hold any number of guards.
    pub fn load(&self) -> Guard<'_, T> {
        let (bits, hazard) =
            progress::fast_path(|| try_protect(self.word())).unwrap_or_else(|| {
                let request = Load { word: self.word().address(), answer: AtomicPtr::default() };
                // ORDERING: `is_complete` has already acquired it.
                let answer =
                    rc::announcements().complete(&(), request).answer.load(Ordering::Relaxed);
                // SAFETY: the winning helper gave it up, and only we take it.
                unsafe { Box::from_raw(answer).take() }
            });
        Guard { cell: self, bits, _hazard: hazard }
    }

    /// Replaces the value, whatever it is.
    pub fn store(&self, value: T) {
        let (Ok(old) | Err(old)) = engine::execute_one(self.word(), ANY, Node::leak(value));
        // SAFETY: we have just replaced it.
        unsafe { Node::<T>::retire(old) };
    }
}

impl<T: Send + Sync + 'static> Drop for Cell<T> {
    fn drop(&mut self) {
        // SAFETY: guards and operations borrow the cell, and late helpers never follow the address.
        unsafe { Node::<T>::free(self.word().read()) };
    }
}

impl<T: Default + Send + Sync + 'static> Default for Cell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cell").field(&self.load()).finish()
    }
}

/// One value of a [`Cell`], kept alive. It is also how an operation names the value that it expects.
#[must_use = "the value is only lent through the guard"]
pub struct Guard<'a, T: Send + Sync + 'static> {
    pub(super) cell: &'a Cell<T>,
    pub(super) bits: u64,
    _hazard: Hazard,
}

impl<T: Send + Sync + 'static> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the hazard protects a retired node, and the borrow of the cell a linked one.
        unsafe { Node::<T>::at(self.bits).as_ref().0.get() }
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display + Send + Sync + 'static> fmt::Display for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
