//! A heap value that can take part in an operation. Its word holds the value's address.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::hp::parts::{Hold, Node, OldValues};
use waitless_reclaim::progress::{self, Operation, Record};
use waitless_reclaim::rc::{self, WordAddress};

use super::address::{bits_of, node_at};
use super::engine;
use super::handover::Handover;
use super::row::ANY;

/// One attempt to protect the value of a cell's word.
pub(super) fn try_protect(word: &rc::Word) -> Option<(u64, Hazard)> {
    let bits = word.try_read()?;
    let hazard = Hazard::publishing(node_at::<()>(bits));
    (word.try_read()? == bits).then_some((bits, hazard))
}

/// What keeps the node at `bits`, in a form of which a thread may have any number.
///
/// # Safety
///
/// `hazard` must protect that node.
#[inline]
pub(super) unsafe fn hold(bits: u64, hazard: Hazard) -> Hold {
    // SAFETY: the caller's promise, and nodes of every type start alike.
    unsafe { Node::hold(node_at::<()>(bits), hazard) }
}

/// A starved reader's request. The helper hands over its own hazard.
struct Load {
    word: WordAddress,
    answer: Handover<(u64, Hazard)>,
}

impl Operation for Load {
    fn is_complete(&self) -> bool {
        self.answer.is_filled()
    }

    fn attempt(this: &Record<Self>, (): &()) {
        // SAFETY: the reader borrows the cell for as long as it is announced.
        let word = unsafe { this.word.protect(|| Record::is_announced(this)) };
        if let Some(found) = word.and_then(|word| try_protect(&word)) {
            this.answer.offer(found);
        }
    }
}

/// A shared heap value that an [`Mcas`](super::Mcas) can replace together with words and other cells.
///
/// A replaced value is dropped exactly once, after its guards are gone: by
/// [that write or a later one](waitless_reclaim::hp#when-a-value-is-dropped), by
/// [`reclaim`](Self::reclaim), or at the latest with the cell. That drop waits for nobody, and so
/// has the one exception that an [`AtomicBox`](waitless_reclaim::hp::AtomicBox) has.
///
/// # Cycles
///
/// Until then the cell owns the replaced value. So nodes that link to each other with cells of `Arc`s
/// can form a cycle through a link that is gone: turn `a → b` into `b → a`, and `a` still owns `b`.
/// The writer comes back to such a cell after it has written some 64 others, which ends the cycle. It
/// may not if the cell was busy or contended, if a `reclaim` found an old value held, or if an earlier
/// writer has gone idle. [`reclaim`](Self::reclaim) and [`hp::reclaim`](waitless_reclaim::hp::reclaim)
/// always end it.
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
    pub(super) old: OldValues,
    /// Owned, and invariant.
    owns: PhantomData<(T, fn(T))>,
}

impl<T: Send + Sync + 'static> Cell<T> {
    /// A cell that holds `value`.
    pub fn new(value: T) -> Self {
        Self::with_old_values(value, OldValues::default())
    }

    /// A cell that holds `value`, with a [hard limit](waitless_reclaim::hp#a-hard-limit) of `values`
    /// on how many replaced ones may wait to be dropped.
    pub fn with_garbage_limit(value: T, values: usize) -> Self {
        Self::with_old_values(value, OldValues::with_limit(values))
    }

    fn with_old_values(value: T, old: OldValues) -> Self {
        Self { word: std::iter::once(bits_of(Node::new(value))).collect(), old, owns: PhantomData }
    }

    /// Moves `value` to the heap, and gives what the word would hold for it.
    pub(super) fn prepare(&self, value: T) -> u64 {
        bits_of(self.old.node(value))
    }

    pub(super) fn word(&self) -> &rc::Word {
        &self.word[0]
    }

    /// The current value. A thread may hold any number of guards.
    pub fn load(&self) -> Guard<'_, T> {
        let (bits, hazard) =
            progress::fast_path(|| try_protect(self.word())).unwrap_or_else(|| {
                let request = Load { word: self.word().address(), answer: Handover::new() };
                // SAFETY: a complete request is filled, and we are its owner.
                unsafe { rc::announcements().complete(&(), request).answer.take() }
            });
        // SAFETY: the hazard protects it.
        Guard { cell: self, bits, hold: unsafe { hold(bits, hazard) } }
    }

    /// Replaces the value, whatever it is.
    pub fn store(&self, value: T) {
        let (Ok(old) | Err(old)) = engine::execute_one(self.word(), ANY, self.prepare(value));
        // SAFETY: we have just replaced it.
        unsafe { self.old.retire(node_at::<T>(old)) };
    }

    /// Replaces the value, whatever it is, and returns the old one.
    pub fn swap(&self, value: T) -> Guard<'_, T> {
        let (Ok(old) | Err(old)) = engine::execute_one(self.word(), ANY, self.prepare(value));
        // SAFETY: we have just replaced it.
        unsafe { self.keep_and_retire(old, None) }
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
    /// let hits = waitless_algorithms::mcas::Cell::new(0);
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
        let new = self.prepare(new);
        match engine::execute_one(self.word(), current.bits, new) {
            // SAFETY: we have just replaced it.
            Ok(old) => Ok(unsafe { self.keep_and_retire(old, Some(&current.hold)) }),
            Err(_) => {
                // SAFETY: it was never the cell's value, and late helpers never follow the address.
                let new = unsafe { Node::into_value(node_at(new)) };
                // A guarded value never comes back, so this later load differs from `current` too.
                Err(CompareExchangeError { current: self.load(), new })
            }
        }
    }

    /// # Safety
    ///
    /// The caller must have replaced `old` in this cell, and `also` must be a hold on it.
    unsafe fn keep_and_retire(&self, old: u64, also: Option<&Hold>) -> Guard<'_, T> {
        let node = node_at::<T>(old);
        // SAFETY: the hazard is published before the node is retired, which is ours to do.
        unsafe {
            let mut hold = hold(old, Hazard::publishing(node));
            self.old.retire_held(node, &mut hold, also);
            Guard { cell: self, bits: old, hold }
        }
    }

    /// The value, to change it where it lies.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: guards and operations borrow the cell, and late helpers never follow the address.
        unsafe { Node::value_mut(node_at(self.word().read())) }
    }

    /// Takes the value out, and drops the replaced ones that were waiting.
    pub fn into_inner(self) -> T {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is never dropped, so each field is moved once. The node is ours as in `drop`.
        unsafe {
            let (word, _old) = (ptr::read(&this.word), ptr::read(&this.old));
            Node::into_value(node_at(word[0].read()))
        }
    }

    /// Drops now every replaced value that no guard holds, whichever thread replaced it. It waits for
    /// nobody, as [`Garbage::reclaim`](waitless_reclaim::hp::Garbage::reclaim) explains.
    pub fn reclaim(&self) {
        self.old.reclaim::<T>();
    }
}

impl<T: Send + Sync + 'static> Drop for Cell<T> {
    fn drop(&mut self) {
        // SAFETY: guards and operations borrow the cell, and late helpers never follow the address.
        unsafe { Node::destroy(node_at::<T>(self.word().read())) };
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
///
/// Dropping one that a write returned or was given
/// [may drop the value](waitless_reclaim::hp#when-a-value-is-dropped).
#[must_use = "the value is only lent through the guard"]
pub struct Guard<'a, T: Send + Sync + 'static> {
    pub(super) cell: &'a Cell<T>,
    pub(super) bits: u64,
    pub(super) hold: Hold,
}

impl<T: Send + Sync + 'static> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the hold protects a retired node, and the borrow of the cell a linked one.
        unsafe { Node::value(node_at(self.bits)) }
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

/// [`Cell::compare_exchange`] found another value.
#[derive(Debug, thiserror::Error)]
#[error("the value has been replaced since it was loaded")]
#[non_exhaustive]
pub struct CompareExchangeError<'a, T: Send + Sync + 'static> {
    /// The value that is there instead.
    pub current: Guard<'a, T>,
    /// The value that was not stored.
    pub new: T,
}
