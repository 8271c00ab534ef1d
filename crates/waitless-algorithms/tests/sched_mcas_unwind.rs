//! An operation runs other people's destructors, and must stay sound when one of them panics.
#![cfg(waitless_sched)]

mod stranger;

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use stranger::leave_in_pool;
use waitless_algorithms::mcas::{Cell, Mcas, Words};
use waitless_reclaim::sync::force_slow_path;
use waitless_testkit::{Drops, Tracked};

// Leaking is how an operation survives these panics, so the leak sanitizer must not mind.
waitless_testkit::allow_leaks!();

/// Panics once the thread's pool has looked at it this many times.
fn light_fuse(looks: usize) {
    let looks = AtomicUsize::new(looks);
    leave_in_pool(move || assert_ne!(looks.fetch_sub(1, SeqCst), 0, "the fuse has burnt down"));
}

/// Replaces both values, and says whether that panicked. Either way the cells' values must be alive.
fn replacing_panics(before: impl FnOnce()) -> bool {
    let (drops, words) = (Drops::new(), Words::new(8));
    let cells: ManuallyDrop<[Cell<Tracked>; 2]> =
        ManuallyDrop::new([0, 0].map(|value| Cell::new(drops.track(value))));
    let (seen, mut operation) = (cells.each_ref().map(Cell::load), Mcas::new());
    seen.iter().for_each(|seen| operation.replace(seen, drops.track(1)).unwrap());
    // A claim of a few rows stays with its thread, but this one goes back to the pool.
    words.iter().for_each(|word| operation.add(word, 0, 1).unwrap());
    before();
    let panicked = catch_unwind(AssertUnwindSafe(|| operation.execute())).is_err();
    assert_eq!(**cells[0].load(), 1);
    drop(operation);
    assert_eq!(drops.dropped(), 0, "a value was dropped while in its cell");
    drop(seen);
    drop(ManuallyDrop::into_inner(cells));
    panicked
}

fn a_panic_after_the_commit_frees_no_new_value() {
    // Once the pool is warm, it looks only when the claim comes back.
    assert!(!replacing_panics(|| ()));
    assert!(replacing_panics(|| light_fuse(3)));
}

fn an_abandoned_operation_takes_no_more_words() {
    let (words, mut operation) = (Words::new(500), Mcas::new());
    words.iter().for_each(|word| operation.add(word, 0, 1).unwrap());
    light_fuse(40);
    force_slow_path(true);
    assert!(catch_unwind(AssertUnwindSafe(|| operation.execute())).is_err());
    force_slow_path(false);
    // The last words are no longer borrowed, and might have been freed.
    assert_eq!(words[0].swap(0), 0);
    assert_eq!(words.snapshot(), [0; 500]);
}

/// One test, since the cases share the pools.
#[test]
fn a_strangers_panic_is_survived() {
    a_panic_after_the_commit_frees_no_new_value();
    an_abandoned_operation_takes_no_more_words();
}
