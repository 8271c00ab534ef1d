//! Where a container's memory comes from.

use std::alloc::{self, Layout};
use std::panic::AssertUnwindSafe;
use std::ptr::{self, NonNull};

use waitless_reclaim::Arena;
use waitless_reclaim::sync::{self, AtomicPtr, Ordering, Zeroed};

/// The global allocator, as a container's source of memory.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Heap;

/// A source of memory for a container: [`Heap`] or `&`[`Arena`]. It cannot be implemented elsewhere.
pub trait Memory: Source {}

impl Memory for Heap {}
impl Memory for &Arena {}

/// The methods of [`Memory`], which other crates cannot name.
pub trait Source: Copy {
    /// What a container must own for [`arena`](Self::arena).
    type Pool: Default + Send + Sync;

    /// Where to put many small objects, side by side, that last as long as their container.
    fn arena<'a>(self, pool: &'a Self::Pool) -> &'a Arena
    where
        Self: 'a;

    /// Zeroed memory for `layout`, or an abort.
    fn zeroed(self, layout: Layout) -> NonNull<u8>;

    /// Gives memory back.
    ///
    /// # Safety
    ///
    /// `start` must have come from this source for `layout`, and must not be used again.
    unsafe fn free(self, start: NonNull<u8>, layout: Layout);
}

impl Heap {
    /// Like [`zeroed_array`], but `None` if there is no such memory or the array takes none.
    pub(crate) fn try_zeroed_array<T: Zeroed>(len: usize) -> Option<NonNull<T>> {
        let layout = Layout::array::<T>(len).ok().filter(|layout| layout.size() != 0)?;
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?.cast();
        // SAFETY: it is zeroed, that long, and not yet shared.
        unsafe { sync::adopt_zeroed(start.as_ptr(), len) };
        Some(start)
    }
}

impl Source for Heap {
    // An arena runs no code of the user's, so no panic can leave it half changed.
    type Pool = AssertUnwindSafe<Arena>;

    #[inline]
    fn arena<'a>(self, pool: &'a Self::Pool) -> &'a Arena
    where
        Self: 'a,
    {
        pool
    }

    #[inline]
    fn zeroed(self, layout: Layout) -> NonNull<u8> {
        if layout.size() == 0 {
            return layout.dangling_ptr();
        }
        // SAFETY: the size is not zero.
        NonNull::new(unsafe { alloc::alloc_zeroed(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout))
    }

    #[inline]
    unsafe fn free(self, start: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: the caller's promise.
            unsafe { alloc::dealloc(start.as_ptr(), layout) };
        }
    }
}

impl Source for &Arena {
    type Pool = ();

    #[inline]
    fn arena<'a>(self, (): &'a ()) -> &'a Arena
    where
        Self: 'a,
    {
        self
    }

    #[inline]
    fn zeroed(self, layout: Layout) -> NonNull<u8> {
        self.alloc_zeroed(layout)
    }

    #[inline]
    unsafe fn free(self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise; the borrow rules out a rewind in between.
        unsafe { self.give_back(start, layout) };
    }
}

fn array<T>(len: usize) -> Layout {
    Layout::array::<T>(len).expect("capacity overflow")
}

/// An array of `len` default values, in a number of steps that does not depend on `len`.
pub(crate) fn zeroed_array<T: Zeroed>(memory: impl Source, len: usize) -> *mut T {
    let start = memory.zeroed(array::<T>(len)).cast::<T>().as_ptr();
    // SAFETY: it is zeroed, that long, and not yet shared.
    unsafe { sync::adopt_zeroed(start, len) };
    start
}

/// Gives back what [`zeroed_array`] made, or does nothing with null.
///
/// # Safety
///
/// `memory` and `len` must be those that made it, and it must not be used again.
pub(crate) unsafe fn free_array<T>(memory: impl Source, start: *mut T, len: usize) {
    if let Some(start) = NonNull::new(start) {
        // SAFETY: the caller's promise.
        unsafe { memory.free(start.cast(), array::<T>(len)) };
    }
}

/// The pointer in `slot`, which is set once. If it is still null, every caller makes a candidate
/// rather than wait; one exchange picks the winner, and the losers discard theirs.
#[inline]
pub(crate) fn get_or_install<T>(
    slot: &AtomicPtr<T>,
    make: impl FnOnce() -> *mut T,
    discard: impl FnOnce(*mut T),
) -> *mut T {
    // ORDERING: Acquire pairs with the Release in `install`.
    let present = slot.load(Ordering::Acquire);
    if present.is_null() { install(slot, make, discard) } else { present }
}

#[cold]
fn install<T>(
    slot: &AtomicPtr<T>,
    make: impl FnOnce() -> *mut T,
    discard: impl FnOnce(*mut T),
) -> *mut T {
    let fresh = make();
    // ORDERING: Release publishes the candidate to every Acquire load of the slot; Acquire on
    // failure pairs with the winner's Release here.
    match slot.compare_exchange(ptr::null_mut(), fresh, Ordering::Release, Ordering::Acquire) {
        Ok(_) => fresh,
        Err(winner) => {
            discard(fresh);
            winner
        }
    }
}
