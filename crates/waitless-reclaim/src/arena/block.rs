//! The pieces of memory that an arena takes from the global allocator.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use crate::sync::{AtomicUsize, Ordering};

/// The size at which blocks stop doubling.
pub(super) const FULL: usize = 256 << 10;

/// The start of a block. The room for allocations follows it.
struct Header {
    layout: Layout,
    next: Option<Block>,
}

/// A block that has not been freed. Copies share it; whoever holds it in a list frees it.
#[derive(Clone, Copy)]
pub(super) struct Block(NonNull<Header>);

// SAFETY: a block is plain memory, and only the lane that lists it writes its header.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

impl Block {
    /// A block of `size` bytes, header included, to carve from.
    pub(super) fn shared(size: usize) -> Option<Self> {
        Self::new(Layout::from_size_align(size, 16).ok()?, false)
    }

    /// A block for one allocation, and where that lies.
    pub(super) fn single(layout: Layout, zeroed: bool) -> Option<(Self, NonNull<u8>)> {
        // Zeroing an over-aligned allocation takes the standard allocator a pass over it, so the
        // block is asked for with a plain alignment and some slack.
        let size = layout.size().checked_add(layout.align())?.checked_add(size_of::<Header>())?;
        let block = Self::new(Layout::from_size_align(size, align_of::<Header>()).ok()?, zeroed)?;
        let start = block.room().0;
        let padding = start.addr().wrapping_neg() & (layout.align() - 1);
        Some((block, NonNull::new(start.wrapping_add(padding))?))
    }

    fn new(layout: Layout, zeroed: bool) -> Option<Self> {
        // SAFETY: every layout has room for the header, so it is not empty, and is aligned for it.
        unsafe {
            let start = if zeroed { alloc::alloc_zeroed(layout) } else { alloc::alloc(layout) };
            let header = NonNull::new(start)?.cast::<Header>();
            header.write(Header { layout, next: None });
            Some(Self(header))
        }
    }

    pub(super) fn size(self) -> usize {
        // SAFETY: the block has not been freed.
        unsafe { self.0.as_ref() }.layout.size()
    }

    /// The start and end of the room after the header.
    pub(super) fn room(self) -> (*mut u8, *mut u8) {
        let start = self.0.as_ptr().cast::<u8>();
        (start.wrapping_add(size_of::<Header>()), start.wrapping_add(self.size()))
    }

    /// # Safety
    ///
    /// No copy of the block, and nothing carved from it, may be used again.
    pub(super) unsafe fn free(self) {
        // SAFETY: `new` allocated it with the layout that it stored.
        unsafe { alloc::dealloc(self.0.as_ptr().cast(), self.0.as_ref().layout) }
    }
}

/// A stack of blocks, which it frees when it is dropped.
#[derive(Default)]
pub(super) struct Blocks(Option<Block>);

impl Blocks {
    pub(super) fn top(&self) -> Option<Block> {
        self.0
    }

    pub(super) fn push(&mut self, block: Block) {
        // SAFETY: the block is live and in no other list.
        unsafe { (*block.0.as_ptr()).next = self.0.replace(block) };
    }

    pub(super) fn pop(&mut self) -> Option<Block> {
        let block = self.0?;
        // SAFETY: the block is live and in this list alone.
        self.0 = unsafe { block.0.as_ref() }.next;
        Some(block)
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        while let Some(block) = self.pop() {
            // SAFETY: the list owned it, and borrows of the arena have ended.
            unsafe { block.free() };
        }
    }
}

/// Full-sized blocks left by a rewind, for any thread to take.
#[derive(Default)]
pub(super) struct Spares {
    blocks: Vec<Block>,
    /// The blocks before this one belong to lanes again.
    next: AtomicUsize,
}

impl Spares {
    pub(super) fn take(&self) -> Option<Block> {
        if self.taken() == self.blocks.len() {
            return None;
        }
        // ORDERING: only hands out distinct numbers; the list changes under `&mut` alone.
        self.blocks.get(self.next.fetch_add(1, Ordering::Relaxed)).copied()
    }

    fn taken(&self) -> usize {
        // ORDERING: as in `take`.
        self.next.load(Ordering::Relaxed).min(self.blocks.len())
    }

    pub(super) fn capacity(&self) -> usize {
        (self.blocks.len() - self.taken()) * FULL
    }

    /// Forgets the blocks that were taken. It must come before any `add`.
    pub(super) fn rewind(&mut self) {
        self.blocks.drain(..self.taken());
        self.next = AtomicUsize::new(0);
    }

    pub(super) fn add(&mut self, block: Block) {
        self.blocks.push(block);
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        // SAFETY: no lane took these.
        self.blocks[self.taken()..].iter().for_each(|block| unsafe { block.free() });
    }
}
