//! `HashMap` on free-running threads, which is what the sanitizers run.
#![cfg(not(waitless_loom))]

mod common;
mod hash_map_support;

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use common::Masked;
use hash_map_support::{Start, World};
use waitless_containers::hash_map::{Change, HashMap};
use waitless_testkit::{Drops, Rng, on_threads, seeded};

/// Runs `work` on `threads` threads. Where the build allows it, the first `forced` of them take only
/// slow paths.
fn together(threads: usize, forced: usize, work: impl Fn(usize) + Sync) {
    let start = Barrier::new(threads);
    on_threads(threads as u64, |thread| {
        let thread = thread as usize;
        let _forced = thread < forced;
        #[cfg(waitless_sched)]
        waitless_reclaim::sync::force_slow_path(_forced);
        start.wait();
        work(thread);
    });
}

#[test]
fn random_histories_are_linearizable() {
    seeded(|rng| {
        for _ in 0..30 {
            let (threads, seed) = (rng.usize(2..=4), rng.u64(..));
            let mask = [u64::MAX, u64::MAX, 1, 0][rng.usize(..4)];
            let start = if rng.bool() { Start::Growing } else { Start::Shrinking };
            let world = World::new(threads, mask, start);
            together(threads, rng.usize(..=threads), |thread| {
                let mut rng = Rng::with_seed(seed ^ thread as u64);
                for round in 0..300 {
                    world.round(thread, &mut rng, true, &mut |_, work| work());
                    if round % 16 == 0 {
                        world.iterate(thread, &mut |_, work| work());
                    }
                }
            });
            world.finish();
        }
    });
}

/// The table passes 256 lines, so it has several segments and is freed in pieces.
#[test]
fn lasting_keys_are_seen_once_while_a_large_table_grows_and_shrinks() {
    const LASTING: u64 = 100;
    let (map, drops, done) = (HashMap::new(), Drops::new(), AtomicBool::new(false));
    (0..LASTING).for_each(|key| _ = map.insert(key, drops.track(key)));
    together(3, 1, |thread| {
        while thread == 2 && !done.load(Relaxed) {
            let mut seen: Vec<u64> = map.values().map(|value| **value).collect();
            seen.sort_unstable();
            assert!(seen.is_sorted_by(|a, b| a < b), "a key came twice");
            assert!(seen.into_iter().take(LASTING as usize).eq(0..LASTING), "a key was missed");
        }
        let own = (LASTING..8000).filter(|key| key % 2 == thread as u64);
        let _stop = (thread == 0).then(|| Stop(&done));
        for _ in 0..2 {
            own.clone().for_each(|key| assert!(map.insert(key, drops.track(key)).is_none()));
            assert!(thread == 2 || map.capacity() > 2000);
            own.clone().for_each(|key| assert_eq!(**map.remove(&key).unwrap(), key));
        }
    });
    assert_eq!(map.len(), LASTING as usize);
    assert!(map.capacity() < 2000, "it has shrunk");
    drop(map);
    drops.assert_all_dropped();
}

/// Raises its flag even if its thread panics.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn no_change_through_an_accessor_is_lost_to_try_remove() {
    let (map, added, evicted) = (HashMap::new(), AtomicU64::new(0), AtomicU64::new(0));
    together(4, 1, |thread| {
        for _ in 0..5000 {
            map.get_or_insert_with("hits", || AtomicU64::new(0));
            if thread % 2 == 0 {
                let Some(hits) = map.access("hits") else { continue };
                hits.fetch_add(1, Relaxed);
                added.fetch_add(1, Relaxed);
            } else if let Ok(hits) = map.try_remove("hits") {
                evicted.fetch_add(hits.load(Relaxed), Relaxed);
            }
        }
    });
    let left = map.get("hits").map_or(0, |hits| hits.load(Relaxed));
    assert_eq!(added.into_inner(), evicted.into_inner() + left);
}

#[test]
fn no_update_is_lost_and_the_shared_key_is_dropped_once() {
    let (map, drops) = (HashMap::new(), Drops::new());
    map.insert(drops.track(0), drops.track(0));
    together(4, 1, |_| {
        for _ in 0..5000 {
            let new = map.update(&0, |old| drops.track(**old + 1)).unwrap();
            assert_eq!(**new.key(), 0);
        }
    });
    assert_eq!(**map.get(&0).unwrap(), 20_000);
    drop(map);
    drops.assert_all_dropped();
}

/// The keys share a slot, so each write in a closure spoils the exchange that follows it.
#[test]
fn a_closure_that_writes_to_another_key_runs_once() {
    let (map, calls) = (HashMap::with_hasher(Masked(0)), AtomicU64::new(0));
    let meddle = |expected| {
        assert_eq!(calls.fetch_add(1, Relaxed), expected, "the closure ran again");
        (1..20_u64).for_each(|key| _ = map.insert(key, 0));
    };
    map.compute(0, |_| (meddle(0), Change::Set(1)).1);
    assert_eq!(map.update(&0, |old| (meddle(1), old + 1).1).as_deref(), Some(&2));
    assert_eq!(map.remove_if(&0, |_, _| (meddle(2), true).1).as_deref(), Some(&2));
    assert_eq!(map.len(), 19);
}
