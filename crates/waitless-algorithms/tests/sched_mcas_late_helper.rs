//! A helper stalls while the owner unwinds, and wakes when the expected value's address has been reused.
//! The allocator here hands out the first value's memory again, as a real one may.
#![cfg(waitless_sched)]

mod stranger;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::{ptr, thread};

use stranger::leave_in_pool;
use waitless_algorithms::mcas::{Cell, Mcas, Words};
use waitless_reclaim::sync::force_slow_path;

const SIZE: usize = 7777;
type Value = [u8; SIZE];

/// Keeps the first value's block when that is freed, and gives it to the next value.
struct Reusing(AtomicPtr<u8>);

fn is_value(layout: Layout) -> bool {
    (SIZE..SIZE + 64).contains(&layout.size())
}

// SAFETY: every block is `System`'s, and one that is kept goes to a request of the same type.
unsafe impl GlobalAlloc for Reusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let kept =
            if is_value(layout) { self.0.swap(ptr::null_mut(), SeqCst) } else { ptr::null_mut() };
        // SAFETY: the caller's promise.
        if kept.is_null() { unsafe { System.alloc(layout) } } else { kept }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        if !is_value(layout)
            || self.0.compare_exchange(ptr::null_mut(), start, SeqCst, SeqCst).is_err()
        {
            // SAFETY: the caller's promise.
            unsafe { System.dealloc(start, layout) };
        }
    }
}

#[global_allocator]
static ALLOCATOR: Reusing = Reusing(AtomicPtr::new(ptr::null_mut()));

thread_local!(static HOOK: RefCell<Option<Box<dyn FnOnce()>>> = RefCell::new(None));

/// Runs `hook` when this thread's pool is next refilled.
fn at_next_descriptor(hook: impl FnOnce() + 'static) {
    leave_in_pool(|| HOOK.take().into_iter().for_each(|hook| hook()));
    HOOK.set(Some(Box::new(hook)));
}

// Leaking is how an operation survives the panic.
waitless_testkit::allow_leaks!();

#[test]
fn a_helper_does_not_commit_after_its_owner_has_unwound() {
    let ((go, gone), (stalled, is_stalled), (wake, woken)) = (channel(), channel(), channel());
    let helper = thread::spawn(move || {
        gone.recv().unwrap();
        at_next_descriptor(move || (stalled.send(()).unwrap(), woken.recv().unwrap()).1);
        Words::new(1)[0].store(1);
    });
    // If the helper does commit, dropping it would free a value twice.
    let cell = std::mem::ManuallyDrop::new(Cell::with_garbage_limit([0; SIZE], 0));
    let address = || ptr::from_ref::<Value>(&cell.load()).addr();
    let (first, mut operation) = (address(), Mcas::new());
    operation.replace_owned(cell.load(), [1; SIZE]).unwrap();
    at_next_descriptor(move || {
        go.send(()).unwrap();
        is_stalled.recv().unwrap();
        panic!("a stranger's descriptor");
    });
    force_slow_path(true);
    assert!(catch_unwind(AssertUnwindSafe(|| operation.execute())).is_err());
    force_slow_path(false);
    assert!(operation.execute());
    drop(operation);
    cell.reclaim();
    cell.store([2; SIZE]);
    assert_eq!(address(), first, "the address has not come back");
    wake.send(()).unwrap();
    helper.join().unwrap();
    assert_eq!(address(), first, "the cell holds a value that has been freed");
}
