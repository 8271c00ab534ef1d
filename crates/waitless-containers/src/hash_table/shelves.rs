//! Where in the arena a table puts its values.
//!
//! Keys and leaves are only read, while values are often counters that every thread writes. On one cache
//! line, each such write would take the key away from the other threads. A line for each value avoids
//! that, but fills the cache with padding. So small values go side by side on *shelves*: runs of whole
//! cache lines that hold nothing else.

use std::alloc::Layout;
use std::ptr::NonNull;

use waitless_reclaim::Arena;
use waitless_reclaim::sync::{AtomicPtr, AtomicUsize, Ordering};
use waitless_reclaim::thread::{PerThread, Thread};

const LINE: usize = 64;
const SHELF: usize = 16 * LINE;

/// Under a skewed load the keys that turn up first are the busiest. This many of each thread's first
/// values get cache lines to themselves, so that their writers do not queue for one another.
const ALONE: usize = 128;

/// One seat's shelf. Only the seat's holder uses it.
#[derive(Default)]
struct Shelf {
    /// Its free part.
    next: AtomicPtr<u8>,
    left: AtomicUsize,
}

/// Room for values, which all have one layout and come from one arena.
#[derive(Default)]
pub(super) struct Shelves(PerThread<Shelf>);

impl Shelves {
    /// Fresh room for the value of a thread that has added `earlier` values before.
    pub(super) fn room<V>(&self, earlier: usize, arena: &Arena) -> NonNull<V> {
        let lines = |layout: Layout| {
            arena.alloc_layout(layout.align_to(LINE).map_or(layout, |lines| lines.pad_to_align()))
        };
        let (layout, size) = (Layout::new::<V>(), size_of::<V>());
        match size {
            0 => return NonNull::dangling(),
            _ if earlier < ALONE => return lines(layout).cast(),
            _ if size > LINE => return arena.alloc_layout(layout).cast(),
            _ => {}
        }
        Thread::with(|thread| {
            let shelf = self.0.mine(thread);
            // ORDERING: none is needed, here or below. Taking the seat acquired its last holder's writes.
            let (mut next, mut left) =
                (shelf.next.load(Ordering::Relaxed), shelf.left.load(Ordering::Relaxed));
            if left < size {
                (next, left) = (lines(Layout::new::<[u8; SHELF]>()).as_ptr(), SHELF);
            }
            // ORDERING: as above.
            shelf.next.store(next.wrapping_add(size), Ordering::Relaxed);
            shelf.left.store(left - size, Ordering::Relaxed);
            // SAFETY: it is inside a shelf. A size is a multiple of its alignment, so it is aligned too.
            unsafe { NonNull::new_unchecked(next.cast()) }
        })
    }
}
