//! `HashMap` under loom, where a table grows at its third entry and one lost attempt is the limit.
#![cfg(waitless_loom)]

mod common;

use common::Masked;
use loom::sync::Arc;
use loom::thread;
use waitless_containers::hash_map::{HashMap, Ref};
use waitless_reclaim::sync::force_slow_path;
use waitless_reclaim::thread::Thread;
use waitless_testkit::{Drops, Tracked};

struct World {
    map: HashMap<u64, Tracked, Masked>,
    drops: Drops,
}

impl World {
    fn insert(&self, key: u64, value: u64) -> Option<u64> {
        self.map.insert(key, self.drops.track(value)).map(|old| **old)
    }

    fn get(&self, key: u64) -> Option<u64> {
        self.map.get(&key).map(|value| **value)
    }

    fn remove(&self, key: u64) -> Option<u64> {
        self.map.remove(&key).map(|old| **old)
    }
}

/// Races `first` and `second` on a map in which each key below `filled` is its own value. A reader
/// goes second: loom rarely delays a load that came before the store it could see. Two long
/// writes have too many schedules for more than a few `preemptions`.
fn race<A: 'static, B: 'static>(
    (mask, filled, preemptions): (u64, u64, usize),
    first: fn(&World) -> A,
    second: fn(&World) -> B,
    check: fn(&World, A, B),
) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(model.preemption_bound.unwrap_or(2).min(preemptions));
    // A thread with no seat yet skips its quick attempt.
    for is_seated in [true, false] {
        model.check(move || {
            let drops = Drops::new();
            let world = Arc::new(World { map: HashMap::with_hasher(Masked(mask)), drops });
            (0..filled).for_each(|key| _ = world.insert(key, key));
            let shared = world.clone();
            let rival = thread::spawn(move || {
                is_seated.then(|| Thread::with(|_| ()));
                second(&shared)
            });
            let result = first(&world);
            force_slow_path(false);
            check(&world, result, rival.join().unwrap());
            drop(world);
            drops.assert_all_dropped();
        });
    }
}

const SPREAD: u64 = u64::MAX;
const EQUAL: u64 = 0;

#[test]
fn first_insertions_race_to_make_the_table() {
    race(
        (SPREAD, 0, 3),
        |world| world.insert(0, 1),
        |world| world.insert(0, 2),
        |world, a, b| {
            let seen = (a, b, world.get(0));
            assert!(matches!(seen, (None, Some(1), Some(2)) | (Some(2), None, Some(1))));
        },
    );
}

#[test]
fn a_reader_races_with_growth() {
    race(
        (SPREAD, 2, 3),
        |world| world.insert(2, 2),
        |world| (world.get(0), world.get(1)),
        |world, _, seen| assert_eq!((seen, world.map.capacity()), ((Some(0), Some(1)), 4)),
    );
}

#[test]
fn a_replacement_races_with_the_move_of_its_group() {
    race(
        (EQUAL, 2, 1),
        |world| world.insert(2, 2),
        |world| world.insert(0, 7),
        |world, ours, theirs| {
            assert_eq!((ours, theirs), (None, Some(0)));
            assert_eq!([0, 1, 2].map(|key| world.get(key)), [7, 1, 2].map(Some));
        },
    );
}

#[test]
fn a_reader_races_with_removal_and_reclamation() {
    race(
        (EQUAL, 2, 3),
        |world| (world.remove(0), world.map.reclaim()).0,
        |world| world.get(0),
        |world, removed, seen| {
            assert!(removed == Some(0) && matches!(seen, None | Some(0)));
            assert_eq!((world.get(0), world.get(1)), (None, Some(1)));
        },
    );
}

#[test]
fn a_reader_of_a_lone_entry_races_with_its_reclamation() {
    race(
        (SPREAD, 1, 3),
        |world| (world.remove(0), world.map.reclaim()).0,
        |world| world.get(0),
        |_, removed, seen| assert!(removed == Some(0) && matches!(seen, None | Some(0))),
    );
}

#[test]
fn a_helped_insertion_happens_once() {
    race(
        (SPREAD, 1, 1),
        |world| (force_slow_path(true), world.insert(0, 1)).1,
        |world| world.remove(0),
        |world, old, removed| {
            let seen = (old, removed, world.get(0));
            assert!(matches!(seen, (Some(0), Some(1), None) | (None, Some(0), Some(1))));
        },
    );
}

#[test]
fn a_helped_lookup_gets_a_protected_entry() {
    race(
        (SPREAD, 1, 2),
        |world| (force_slow_path(true), world.get(0)).1,
        |world| (world.insert(0, 1), world.map.reclaim()).0,
        |_, seen, old| assert!(matches!((seen, old), (Some(0 | 1), Some(0)))),
    );
}

#[test]
fn either_access_or_try_remove_wins() {
    race(
        (SPREAD, 1, 3),
        |world| world.map.try_remove(&0).is_ok(),
        |world| world.map.access(&0).map(std::mem::forget).is_some(),
        |world, removed, accessed| {
            assert_ne!(removed, accessed);
            assert_eq!(world.get(0).is_some(), accessed);
        },
    );
}

#[test]
fn updates_share_one_key() {
    fn increment(world: &World) {
        world.map.update(&0, |old| world.drops.track(**old + 1));
        world.map.reclaim();
    }
    race((SPREAD, 1, 1), increment, increment, |world, (), ()| assert_eq!(world.get(0), Some(2)));
}

#[test]
fn either_a_change_in_place_or_try_remove_if_wins() {
    use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    model.check(|| {
        let map = Arc::new(HashMap::with_hasher(Masked(SPREAD)));
        map.insert(0_u64, AtomicBool::new(false));
        let shared = map.clone();
        let changer =
            thread::spawn(move || shared.access(&0).map(|it| it.store(true, Relaxed)).is_some());
        let removed = map.try_remove_if(&0, |_, changed| !changed.load(Relaxed)).is_ok();
        assert_ne!(removed, changer.join().unwrap());
    });
}

#[test]
fn a_clone_of_a_ref_outlasts_reclamation() {
    race(
        (SPREAD, 1, 2),
        |world| (world.remove(0), world.map.reclaim()).0,
        |world| world.map.get(&0).map(|first| Ref::clone(&first)).map(|second| **second),
        |_, removed, seen| assert!(removed == Some(0) && matches!(seen, None | Some(0))),
    );
}
