//! Success never allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use waitless_storage::error::{Code, Result, ResultExt, fail};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's contract is the same as `System`'s.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn step(succeed: bool) -> Result<()> {
    if !succeed {
        fail!(Code::BUSY, "step {}", 1);
    }
    Ok(())
}

#[test]
fn only_failure_allocates() {
    for succeed in [true, false] {
        let before = ALLOCATIONS.get();
        let result = step(succeed).traced().augment(format_args!("{before}")).at_path("a");
        result.augment_with(|| before.to_string()).ignore();
        assert_eq!(ALLOCATIONS.get() == before, succeed);
    }
}
