//! A run of slots that one thread fills from the front.

use std::cell::UnsafeCell;
use std::mem::{self, MaybeUninit};
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::error::{Code, Error, Result};

/// Aligned so that no two owners write to one cache line.
#[repr(align(128))]
pub(super) struct Segment<T> {
    slots: Vec<UnsafeCell<MaybeUninit<T>>>,
    /// Exactly the slots below this hold values.
    written: AtomicUsize,
    /// A bit for each slot that was deallocated. Its value stays until `clear`.
    freed: Vec<AtomicU64>,
}

// SAFETY: through `&Segment` a thread can move a value in for another to drop (`T: Send`) and share
// `&T` (`T: Sync`). Each slot has one writer, who finishes before `written` admits readers.
unsafe impl<T: Send + Sync> Sync for Segment<T> {}

fn try_vec<U>(len: usize, fill: impl FnMut() -> U) -> Result<Vec<U>> {
    let mut vec = Vec::new();
    vec.try_reserve_exact(len).map_err(|cause| {
        let message = format!("a segment's {len} items of {} bytes", size_of::<U>());
        Error::new(Code::OUT_OF_MEMORY).with_message(message).with_source(cause)
    })?;
    vec.resize_with(len, fill);
    Ok(vec)
}

impl<T> Segment<T> {
    pub(super) fn new(len: usize) -> Result<Self> {
        let slots = try_vec(len, || UnsafeCell::new(MaybeUninit::uninit()))?;
        let freed = try_vec(len.div_ceil(64), AtomicU64::default)?;
        Ok(Self { slots, written: AtomicUsize::new(0), freed })
    }

    /// # Safety
    ///
    /// The caller is the segment's only writer, and `index` is the number of values in it.
    #[inline]
    pub(super) unsafe fn push(&self, index: usize, value: T) {
        // SAFETY: no one else writes, and no one reads a slot at or above `written`.
        unsafe { self.slots[index].get().write(MaybeUninit::new(value)) };
        // ORDERING: Release pairs with the Acquire in `get`, which then sees the value.
        self.written.store(index + 1, Release);
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&T> {
        // ORDERING: Acquire pairs with the Release in `push`. The bit publishes nothing.
        if index >= self.written.load(Acquire)
            || self.freed[index / 64].load(Relaxed) & 1 << (index % 64) != 0
        {
            return None;
        }
        // SAFETY: the slot is below `written`, so it holds a value until `clear` takes `&mut self`.
        Some(unsafe { (*self.slots[index].get()).assume_init_ref() })
    }

    /// Hides a value from `get`, and says whether this call was the one to do so.
    pub(super) fn free(&self, index: usize) -> bool {
        let bit = 1 << (index % 64);
        // ORDERING: Relaxed, as the bit publishes nothing.
        self.get(index).is_some() && self.freed[index / 64].fetch_or(bit, Relaxed) & bit == 0
    }

    /// How many values were written, and how many of them freed.
    pub(super) fn counts(&self) -> (usize, usize) {
        // ORDERING: Relaxed, as these are only statistics.
        let freed: usize = self.freed.iter().map(|w| w.load(Relaxed).count_ones() as usize).sum();
        let written = self.written.load(Relaxed);
        (written, freed.min(written))
    }

    /// Drops the values. If one panics the rest are still dropped, and none is dropped again.
    pub(super) fn clear(&mut self) {
        self.freed.fill_with(AtomicU64::default);
        let written = mem::take(self.written.get_mut());
        let values = ptr::slice_from_raw_parts_mut(self.slots.as_mut_ptr().cast::<T>(), written);
        // SAFETY: a slot has the layout of `T`; these held values, and no longer count as written.
        unsafe { values.drop_in_place() };
    }
}

impl<T> Drop for Segment<T> {
    fn drop(&mut self) {
        self.clear();
    }
}
