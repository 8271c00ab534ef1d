//! Threads allocate, read and deallocate while upkeep runs with marks that are far too eager.
//! `cargo xtask sanitize` runs this file.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;

use waitless_storage::error::Code;
use waitless_storage::forest::{AtomicGcPtr, GcPoolForest, GcPtr, Hint, Shortage};
use waitless_testkit::{Drops, Rng, Tracked};

/// It comes to know its own address, and owns heap memory for the sanitizer to watch.
type Value = Tracked<Box<AtomicU64>>;

const GENERATIONS: u64 = 1500;

fn work(forest: &GcPoolForest<Value>, board: &[AtomicGcPtr], drops: Drops, seed: u64) -> usize {
    let (handle, mut hint, mut rng) = (forest.register(), Hint::new(), Rng::with_seed(seed));
    let (guard, mut held) = (handle.pin(), Vec::new());
    for _ in 0..40 {
        // The board is relaxed throughout: the forest alone must order a value before its readers.
        let cell = &board[rng.usize(..board.len())];
        match guard.allocate(&mut hint, drops.track(Box::default())) {
            Ok(pointer) => {
                guard.resolve(pointer).inspect(|value| value.store(pointer.address(), Relaxed));
                let old = cell.swap(pointer, Relaxed);
                if rng.bool() && guard.deallocate(old) {
                    assert!(guard.resolve(old).is_none());
                }
            }
            Err(failure) => assert_eq!(failure.error.code(), Code::BUSY),
        }
        let seen = board[rng.usize(..board.len())].load(Relaxed);
        for pointer in [seen, GcPtr::from_bits(seen.to_bits() + rng.u64(..20))] {
            held.extend(guard.resolve(pointer).map(|value| (pointer, value)));
        }
    }
    if rng.u8(..8) == 0 {
        thread::yield_now();
    }
    for (pointer, value) in &held {
        assert!([0, pointer.address()].contains(&value.load(Relaxed)), "another value's slot");
    }
    held.len()
}

#[test]
fn readers_survive_reckless_upkeep() {
    let forest = GcPoolForest::builder("stress").segment_len(7).max_segments(6).max_generations(8);
    let forest = forest.desired_generations(3).on_wakeup(|forest, shortage| {
        if shortage == Shortage::Generation {
            let _ = forest.advance(Some(u64::MAX), 0);
        }
    });
    let (forest, drops, reads) = (forest.build().unwrap(), Drops::new(), AtomicUsize::new(0));
    let board: [AtomicGcPtr; 8] = Default::default();
    thread::scope(|scope| {
        let workers = [0, 1, 2, 3].map(|seed| {
            let (forest, board, reads) = (&forest, &board, &reads);
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed);
                while forest.counts().current < GENERATIONS {
                    reads.fetch_add(work(forest, board, drops, rng.u64(..)), Relaxed);
                    match rng.u8(..4) {
                        0 => _ = forest.retire(u64::MAX, rng.bool().then_some(0)),
                        1 => _ = forest.preallocate(2).unwrap(),
                        _ => thread::yield_now(),
                    }
                }
            })
        });
        // The thread sanitizer sees a join, but not the end of a scope.
        workers.into_iter().for_each(|worker| worker.join().unwrap());
    });
    assert!(reads.into_inner() > 1000 && forest.counts().recycled_generations > 0, "{forest:?}");
    drop(forest);
    drops.assert_all_dropped();
}
