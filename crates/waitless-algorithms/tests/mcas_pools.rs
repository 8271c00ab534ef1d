//! Helpers get a large snapshot's placements and its owner frees them, so elements keep passing
//! between threads. They must not multiply on the way.
#![cfg(not(waitless_loom))]

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use waitless_algorithms::mcas::Words;
use waitless_reclaim::rc::PoolManager;

const WORDS: usize = 2000;
const WRITERS: usize = 6;
const SNAPSHOTS: usize = if cfg!(debug_assertions) { 60 } else { 300 };

#[test]
fn large_snapshots_beside_writers_need_one_element_for_each_word() {
    let (words, done) = (&Words::new(WORDS), &AtomicBool::new(false));
    thread::scope(|scope| {
        for writer in 0..WRITERS {
            scope.spawn(move || {
                for value in (0..).take_while(|_| !done.load(SeqCst)) {
                    words[(value * 7 + writer) % WORDS].store(value as u64);
                }
            });
        }
        // Only count those that had a writer beside them.
        let (mut last, mut contended) = (words.snapshot(), 0);
        while contended < SNAPSHOTS {
            let next = words.snapshot();
            contended += usize::from(next != last);
            last = next;
        }
        done.store(true, SeqCst);
    });
    let elements = PoolManager::global().allocated();
    println!("{elements} elements for {WORDS} words");
    // A pool keeps 64 empty elements and 96 watched ones, and its thread may have a batch in hand.
    assert!(elements <= WORDS + (WRITERS + 1) * 200, "{elements}");
}
