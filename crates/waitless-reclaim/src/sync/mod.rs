//! The only source of atomics, cells, statics and thread-locals in the wait-free crates, so that a
//! model checker can run the code that ships. `--cfg waitless_loom` selects loom, and
//! `--cfg waitless_sched` the atomics of the adversarial scheduler.
//!
//! Shared between the waitless crates; not public API.

#[cfg_attr(waitless_loom, path = "loom.rs")]
#[cfg_attr(not(waitless_loom), path = "native.rs")]
mod backend;
pub(crate) mod barrier;
mod cpu;
mod knobs;
mod os;
#[cfg(waitless_sched)]
mod sched;

pub use backend::*;
pub use cpu::{find_byte, prefetch, prefetch_to_write};
pub use knobs::*;
#[cfg(waitless_sched)]
pub use sched::*;
pub use std::sync::atomic::Ordering;

/// Stands between two `SeqCst` accesses whose order matters. They need nothing more, but loom
/// treats them as `AcqRel` and understands only fences.
#[inline(always)]
pub fn seq_cst_gap() {
    if cfg!(waitless_loom) {
        // ORDERING: pairs with the same call on the other side.
        fence(Ordering::SeqCst);
    }
}

/// Types whose default value is all zero bytes, outside loom.
///
/// # Safety
///
/// Zeroed memory must be a valid `Self` whenever the native backend is selected.
pub unsafe trait Zeroed: Default {}

// SAFETY: zero is `false`.
unsafe impl Zeroed for AtomicBool {}
// SAFETY: zero is a number.
unsafe impl Zeroed for AtomicUsize {}
// SAFETY: zero is a number.
unsafe impl Zeroed for AtomicU64 {}
// SAFETY: zero is the null pointer.
unsafe impl<T> Zeroed for AtomicPtr<T> {}
// SAFETY: any bytes are a valid `MaybeUninit`.
unsafe impl<T> Zeroed for Slot<T> {}

/// Turns zeroed memory into `count` default values. It costs nothing outside loom, which is what
/// lets an array of any size be made in a bounded number of steps.
///
/// # Safety
///
/// `start` must be aligned, and point to `count` zeroed values that no other thread can reach yet.
#[inline]
pub unsafe fn adopt_zeroed<T: Zeroed>(start: *mut T, count: usize) {
    if cfg!(waitless_loom) {
        // SAFETY: the caller lends us `count` values.
        (0..count).for_each(|index| unsafe { start.add(index).write(T::default()) });
    }
}

/// Room for a `T` that one thread writes and others then read. Loom checks that order.
#[derive(Debug)]
#[repr(transparent)]
pub struct Slot<T>(UnsafeCell<std::mem::MaybeUninit<T>>);

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self(UnsafeCell::new(std::mem::MaybeUninit::uninit()))
    }
}

impl<T> Slot<T> {
    /// A slot that holds `value`.
    #[inline]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(std::mem::MaybeUninit::new(value)))
    }

    /// Fills the slot.
    ///
    /// # Safety
    ///
    /// No other access may be concurrent.
    #[inline]
    pub unsafe fn write(&self, value: T) {
        // SAFETY: the caller has exclusive access.
        self.0.with_mut(|room| unsafe { room.cast::<T>().write(value) });
    }

    /// Borrows the value.
    ///
    /// # Safety
    ///
    /// The write must happen before this call, and the slot must stay full during the borrow.
    #[inline]
    pub unsafe fn get(&self) -> &T {
        // SAFETY: the caller says that it is full.
        self.0.with(|room| unsafe { &*room.cast::<T>() })
    }

    /// Borrows the value, to change it.
    ///
    /// # Safety
    ///
    /// The slot must be full.
    #[inline]
    pub unsafe fn get_mut(&mut self) -> &mut T {
        // SAFETY: the caller says that it is full, and `&mut self` is exclusive.
        self.0.with_mut(|room| unsafe { &mut *room.cast::<T>() })
    }

    /// Moves the value out.
    ///
    /// # Safety
    ///
    /// The slot must be full, and no other access may be concurrent. It is empty afterwards.
    #[inline]
    pub unsafe fn take(&self) -> T {
        // SAFETY: the caller says that it is full and has exclusive access.
        self.0.with_mut(|room| unsafe { room.cast::<T>().read() })
    }

    /// Drops the value where it lies.
    ///
    /// # Safety
    ///
    /// As for [`take`](Self::take).
    #[inline]
    pub unsafe fn clear(&self) {
        // SAFETY: the caller says that it is full and has exclusive access.
        self.0.with_mut(|room| unsafe { room.cast::<T>().drop_in_place() });
    }
}
