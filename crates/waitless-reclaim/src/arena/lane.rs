//! One seat's part of an arena.

use std::alloc::Layout;
use std::ptr::NonNull;

use super::block::{Block, Blocks, FULL, Spares};
use crate::sync::{AtomicUsize, Ordering, UnsafeCell};
use crate::thread::Thread;

const FIRST: usize = 1 << 10;
/// A request above this that misses the current block gets its own, so that at most a sixteenth of
/// a full block is ever abandoned.
const LARGE: usize = FULL / 16;
/// The most that the arena zeroes itself.
const ZEROED_HERE: usize = 2 << 10;

#[derive(Default)]
struct Private {
    /// The free part of the top of `shared`. Both are null before the first block.
    cursor: *mut u8,
    end: *mut u8,
    shared: Blocks,
    single: Blocks,
}

/// The methods that take a [`Thread`] are called only on that thread's own lane.
#[derive(Default)]
pub(super) struct Lane {
    private: UnsafeCell<Private>,
    size: AtomicUsize,
    capacity: AtomicUsize,
}

// SAFETY: the pointers are to blocks that the lane owns.
unsafe impl Send for Lane {}
// SAFETY: only the seat's holder touches `private`; other threads read the two atomics.
unsafe impl Sync for Lane {}

/// Adds to a count that only the caller writes.
#[inline]
fn add(count: &AtomicUsize, bytes: usize) {
    // ORDERING: a statistic.
    count.store(count.load(Ordering::Relaxed).wrapping_add(bytes), Ordering::Relaxed);
}

impl Private {
    #[inline]
    fn bump(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let padding = self.cursor.addr().wrapping_neg() & (layout.align() - 1);
        // A layout's size and alignment cannot overflow together.
        if padding + layout.size() > self.end.addr() - self.cursor.addr() {
            return None;
        }
        let start = self.cursor.wrapping_add(padding);
        self.cursor = start.wrapping_add(layout.size());
        NonNull::new(start)
    }
}

impl Lane {
    #[inline]
    fn private<R>(&self, _: &Thread, work: impl FnOnce(&mut Private) -> R) -> R {
        // SAFETY: the caller holds this lane's seat, and no `work` calls out or nests.
        self.private.with_mut(|private| work(unsafe { &mut *private }))
    }

    #[inline]
    pub(super) fn alloc(
        &self,
        me: &Thread,
        layout: Layout,
        spares: &Spares,
    ) -> Option<NonNull<u8>> {
        let start = match self.private(me, |private| private.bump(layout)) {
            Some(start) => start,
            None => self.grow(me, layout, spares)?,
        };
        add(&self.size, layout.size());
        Some(start)
    }

    pub(super) fn alloc_zeroed(
        &self,
        me: &Thread,
        layout: Layout,
        spares: &Spares,
    ) -> Option<NonNull<u8>> {
        if layout.size() > ZEROED_HERE {
            return self.single(me, layout, true).inspect(|_| add(&self.size, layout.size()));
        }
        // SAFETY: the room is fresh and that long.
        self.alloc(me, layout, spares)
            .inspect(|start| unsafe { start.write_bytes(0, layout.size()) })
    }

    #[cold]
    fn grow(&self, me: &Thread, layout: Layout, spares: &Spares) -> Option<NonNull<u8>> {
        if layout.size() == 0 {
            return Some(layout.dangling_ptr());
        }
        let needed = layout.size() + (layout.align() - 1);
        if needed > LARGE {
            return self.single(me, layout, false);
        }
        let last = self.private(me, |private| private.shared.top()).map_or(0, Block::size);
        let size = (2 * last.max(needed)).next_power_of_two().clamp(FIRST, FULL);
        let block = spares.take().or_else(|| Block::shared(size))?;
        add(&self.capacity, block.size());
        self.private(me, |private| {
            private.shared.push(block);
            (private.cursor, private.end) = block.room();
            private.bump(layout)
        })
    }

    fn single(&self, me: &Thread, layout: Layout, zeroed: bool) -> Option<NonNull<u8>> {
        let (block, start) = Block::single(layout, zeroed)?;
        add(&self.capacity, block.size());
        self.private(me, |private| private.single.push(block));
        Some(start)
    }

    /// # Safety
    ///
    /// As for `Arena::give_back`.
    pub(super) unsafe fn give_back(&self, me: &Thread, start: NonNull<u8>, layout: Layout) {
        if layout.size() == 0 {
            return;
        }
        let start = start.as_ptr();
        let holds = |block: Block| (block.room().0..block.room().1).contains(&start);
        let emptied = self.private(me, |private| {
            if private.single.top().is_some_and(holds) {
                return Some(private.single.pop());
            }
            let latest = start.wrapping_add(layout.size()) == private.cursor;
            // The address comes from `start`, but the right to the whole block from the cursor.
            latest.then(|| private.cursor = private.cursor.with_addr(start.addr())).map(|()| None)
        });
        let Some(block) = emptied else { return };
        add(&self.size, layout.size().wrapping_neg());
        if let Some(block) = block {
            add(&self.capacity, block.size().wrapping_neg());
            // SAFETY: its one allocation is the one that the caller has given up.
            unsafe { block.free() };
        }
    }

    pub(super) fn size(&self) -> usize {
        // ORDERING: a statistic.
        self.size.load(Ordering::Relaxed)
    }

    pub(super) fn capacity(&self) -> usize {
        // ORDERING: a statistic.
        self.capacity.load(Ordering::Relaxed)
    }

    pub(super) fn rewind(&mut self, spares: &mut Spares) {
        // SAFETY: `&mut self` excludes the seat's holder.
        let mut old = self.private.with_mut(|private| std::mem::take(unsafe { &mut *private }));
        let mut fresh = Private::default();
        if let Some(current) = old.shared.pop() {
            fresh.shared.push(current);
            (fresh.cursor, fresh.end) = current.room();
        }
        let mut small = Blocks::default();
        while let Some(block) = old.shared.pop() {
            if block.size() == FULL { spares.add(block) } else { small.push(block) }
        }
        self.size = AtomicUsize::new(0);
        self.capacity = AtomicUsize::new(fresh.shared.top().map_or(0, Block::size));
        self.private = UnsafeCell::new(fresh);
    }
}
