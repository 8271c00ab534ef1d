//! Deliberate undefined behaviour, which `cargo xtask sanitize` expects each sanitizer to report.
//! With no argument it runs a correct twin, about which they must say nothing.

use std::hint::black_box;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::{env, thread};

fn main() {
    match env::args().nth(1).as_deref() {
        Some("use-after-free") => use_after_free(),
        Some("race") => publish(Relaxed, Relaxed),
        _ => publish(Release, Acquire),
    }
}

fn use_after_free() {
    let value = Box::new(7_u64);
    let stale = black_box(&raw const *value);
    drop(value);
    // SAFETY: none; this is the planted bug.
    black_box(unsafe { stale.read() });
}

/// Passes a value between two threads, which takes Release and Acquire. Starting or ending a thread orders
/// things too, and would hide the race. So both are running before the write, and until after the read.
fn publish(store: Ordering, load: Ordering) {
    let (shared, arrivals, mut copy) = (AtomicPtr::<u64>::default(), AtomicUsize::new(0), 0);
    let meet = |all| {
        arrivals.fetch_add(1, Relaxed);
        while arrivals.load(Relaxed) < all {
            thread::yield_now();
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            meet(2);
            shared.store(Box::into_raw(Box::new(7)), store);
            meet(4);
        });
        let reader = scope.spawn(|| {
            meet(2);
            while shared.load(load).is_null() {
                thread::yield_now();
            }
            // SAFETY: the box is ours now, unless the orderings are too weak: the planted bug.
            copy = *unsafe { Box::from_raw(shared.load(load)) };
            meet(4);
        });
        reader.join().unwrap();
    });
    assert_eq!(copy, 7);
}
