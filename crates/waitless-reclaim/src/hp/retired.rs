//! An object that waits to be freed.

use std::ptr;

use super::Element;
use super::list::Item;
use crate::unwind;

/// A flag in the size, whose top bit no object needs.
const IN_PIECES: usize = 1 << (usize::BITS - 1);

/// An object of this size is worth a barrier of its own.
const LARGE: usize = 8 << 10;

/// What frees an object, given its start, its size and whether this is the last chance.
pub(super) type Free = unsafe fn(*mut u8, usize, bool) -> bool;

/// An unlinked object and the way to free it, for [`retire`](super::retire) or a
/// [`Garbage`](super::Garbage). Making one does nothing to the object.
#[derive(Debug)]
#[must_use = "the object leaks unless this is retired"]
pub struct Retired {
    start: *mut u8,
    size: usize,
    free: Free,
}

// SAFETY: whoever retires it promises that any thread may free the object.
unsafe impl Send for Retired {}

impl Retired {
    /// A `Box<T>` that was turned into `object`. No hazard can be relied on to protect a zero-sized
    /// `T`, which has no address of its own.
    pub fn boxed<T>(object: *mut T) -> Self {
        Self::custom(object.cast(), size_of::<T>(), |start, _, _| {
            // SAFETY: whoever retired it gave up the box.
            drop(unsafe { Box::from_raw(start.cast::<T>()) });
            true
        })
    }

    /// A `Box<[T]>` that was turned into `slice`. `T` must not be zero-sized.
    pub fn boxed_slice<T>(slice: *mut [T]) -> Self {
        const { assert!(size_of::<T>() != 0, "a zero-sized element has no address to protect") };
        Self::custom(slice.cast(), size_of::<T>() * slice.len(), |start, size, _| {
            let slice = ptr::slice_from_raw_parts_mut(start.cast::<T>(), size / size_of::<T>());
            // SAFETY: whoever retired it gave up the box.
            drop(unsafe { Box::from_raw(slice) });
            true
        })
    }

    /// Like [`boxed`](Self::boxed), but it also stays while [`Element::on_is_watched`] says so.
    pub fn element<T: Element>(object: *mut T) -> Self {
        Self::custom(object.cast(), size_of::<T>(), |start, _, last_chance| {
            // SAFETY: whoever retired it gave up the box, and it has not been freed.
            unsafe {
                let free = last_chance || !(*start.cast::<T>()).on_is_watched();
                free.then(|| drop(Box::from_raw(start.cast::<T>()))).is_some()
            }
        })
    }

    /// The `size` bytes at `start`, which `free(start, size, last_chance)` frees.
    ///
    /// It is called once no hazard points into them, and may return `false` to be asked again later.
    /// `last_chance` means that the list itself is being dropped, and it will not be.
    #[inline]
    pub fn custom(
        start: *mut u8,
        size: usize,
        free: unsafe fn(*mut u8, usize, bool) -> bool,
    ) -> Self {
        Self { start, size: size & !IN_PIECES, free }
    }

    /// Marks a [`custom`](Self::custom) object that is too much to free in one call. It is not
    /// batched, and once it is unprotected, each retirement on its thread calls `free` until that
    /// returns `true`.
    pub fn in_pieces(self) -> Self {
        Self { size: self.size | IN_PIECES, ..self }
    }

    #[inline(always)]
    pub(super) fn start(&self) -> *mut u8 {
        self.start
    }

    /// The object, if it has this `size` and was retired with this `free`. The compiler may give one
    /// address to functions that do the same, even for types whose layouts differ.
    #[inline(always)]
    pub(super) fn if_freed_by(&self, free: Free, size: usize) -> Option<*mut u8> {
        (ptr::fn_addr_eq(self.free, free) && self.size == size).then_some(self.start)
    }
}

// SAFETY: whoever retires it promises that the extent is the object's, and that `free` frees it.
unsafe impl Item for Retired {
    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.start.addr(), self.size & !IN_PIECES)
    }

    #[inline(always)]
    fn is_urgent(&self) -> bool {
        self.size >= LARGE
    }

    fn is_in_pieces(&self) -> bool {
        self.size & IN_PIECES != 0
    }

    #[inline]
    unsafe fn free(self, last_chance: bool) -> Option<Self> {
        // SAFETY: the caller's promise.
        let free = || unsafe { (self.free)(self.start, self.extent().1, last_chance) };
        let gone = unwind::contain(free).unwrap_or(true);
        (!gone).then_some(self)
    }
}
