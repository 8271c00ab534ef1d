//! A bump allocator that many threads share.

mod block;
mod lane;

use std::alloc::{Layout, handle_alloc_error};
use std::ptr::{self, NonNull};
use std::{fmt, slice, str};

use self::block::Spares;
use self::lane::Lane;
use crate::thread::{PerThread, Thread};

/// The global allocator could not supply the memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot allocate {} bytes aligned to {}", layout.size(), layout.align())]
pub struct AllocError {
    layout: Layout,
}

/// A thread-safe bump allocator. Its memory comes back all at once, on [`rewind`](Self::rewind) or
/// drop.
///
/// The arena runs no destructors. Containers that live in it borrow it and drop their own elements.
///
/// Each thread carves from a block of its own, so allocation writes nothing shared. A thread's
/// blocks double from 1 KiB to 256 KiB, and a request above 16 KiB gets a block to itself. When a
/// thread exits, the next one to start carries on in its block.
///
/// # Progress
///
/// Every method is wait-free, apart from the global allocator. Allocation has no loop;
/// [`size`](Self::size) and [`capacity`](Self::capacity) take one step per thread.
///
/// # Examples
///
/// ```
/// let mut arena = waitless_reclaim::Arena::new();
/// let number = arena.alloc(41_u64);
/// *number += 1;
/// assert_eq!((*number, arena.size()), (42, 8));
/// arena.rewind();
/// assert_eq!(arena.size(), 0);
/// ```
///
/// Nothing borrowed survives a rewind:
///
/// ```compile_fail,E0502
/// let mut arena = waitless_reclaim::Arena::new();
/// let number = arena.alloc(41_u64);
/// arena.rewind();
/// *number += 1;
/// ```
#[derive(Default)]
#[doc(alias = "allocator", alias = "allocator_pool")]
pub struct Arena {
    lanes: PerThread<Lane>,
    spares: Spares,
}

#[expect(clippy::mut_from_ref, reason = "each call hands out memory that nothing else can reach")]
impl Arena {
    /// An empty arena, which allocates nothing until it is used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves `value` into the arena. It will never be dropped.
    #[inline]
    pub fn alloc<T>(&self, value: T) -> &mut T {
        let mut room = self.alloc_layout(Layout::new::<T>()).cast::<T>();
        // SAFETY: the room fits a `T`, is ours alone, and lasts as long as the borrow of `self`.
        unsafe {
            room.write(value);
            room.as_mut()
        }
    }

    /// Copies `items` into the arena.
    #[inline]
    pub fn alloc_slice<T: Copy>(&self, items: &[T]) -> &mut [T] {
        let room = self.alloc_layout(Layout::for_value(items)).cast::<T>().as_ptr();
        // SAFETY: the room fits `items`, is ours alone, and lasts as long as the borrow of `self`.
        unsafe {
            ptr::copy_nonoverlapping(items.as_ptr(), room, items.len());
            slice::from_raw_parts_mut(room, items.len())
        }
    }

    /// Copies `text` into the arena.
    #[inline]
    pub fn alloc_str(&self, text: &str) -> &mut str {
        // SAFETY: the bytes are a copy of a `str`.
        unsafe { str::from_utf8_unchecked_mut(self.alloc_slice(text.as_bytes())) }
    }

    /// Uninitialised memory that fits `layout`. Like `Box::new`, it aborts if there is none.
    #[inline]
    #[doc(alias = "malloc")]
    pub fn alloc_layout(&self, layout: Layout) -> NonNull<u8> {
        self.try_alloc_layout(layout).unwrap_or_else(|_| handle_alloc_error(layout))
    }

    /// Uninitialised memory that fits `layout`.
    ///
    /// # Errors
    ///
    /// [`AllocError`] if the global allocator refuses. The arena stays usable.
    #[inline]
    pub fn try_alloc_layout(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        Thread::with(|thread| self.lanes.mine(thread).alloc(thread, layout, &self.spares))
            .ok_or(AllocError { layout })
    }

    /// Zeroed memory that fits `layout`. Above 2 KiB it comes zeroed from the global allocator, so
    /// the arena's own work does not grow with the size. It aborts if there is no memory.
    pub fn alloc_zeroed(&self, layout: Layout) -> NonNull<u8> {
        Thread::with(|thread| self.lanes.mine(thread).alloc_zeroed(thread, layout, &self.spares))
            .unwrap_or_else(|| handle_alloc_error(layout))
    }

    /// Takes back the calling thread's latest allocation; any other stays until the rewind. It lets
    /// the loser of a race return what it prepared.
    ///
    /// # Safety
    ///
    /// `start` must have come from this arena for `layout` since the last rewind, and must never be
    /// used again.
    pub unsafe fn give_back(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        Thread::with(|thread| unsafe { self.lanes.mine(thread).give_back(thread, start, layout) });
    }

    /// The bytes handed out since the last rewind, without padding.
    pub fn size(&self) -> usize {
        self.lanes.iter().map(Lane::size).sum()
    }

    /// The bytes of the blocks that the arena holds.
    pub fn capacity(&self) -> usize {
        self.lanes.iter().map(Lane::capacity).sum::<usize>() + self.spares.capacity()
    }

    /// Forgets every allocation, in one step per block. Each thread's current block and all the
    /// full-sized ones are kept for reuse; drop the arena to free those too.
    pub fn rewind(&mut self) {
        self.spares.rewind();
        self.lanes.iter_mut().for_each(|lane| lane.rewind(&mut self.spares));
    }
}

impl fmt::Debug for Arena {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (size, capacity) = (self.size(), self.capacity());
        f.debug_struct("Arena").field("size", &size).field("capacity", &capacity).finish()
    }
}
