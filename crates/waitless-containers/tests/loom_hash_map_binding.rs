//! Giving a slot to another fingerprint, under loom, where a line has one named slot and the overflow.
#![cfg(waitless_loom)]

mod common;
mod one_line;

use std::sync::LazyLock;

use common::Masked;
use loom::sync::Arc;
use loom::thread;
use waitless_containers::HashMap;
use waitless_reclaim::sync::force_slow_path;
use waitless_reclaim::thread::Thread;

type Map = HashMap<u64, u64, Masked>;

/// Three keys of one line, each with a fingerprint of its own.
static KEYS: LazyLock<[u64; 3]> = LazyLock::new(|| [1, 2, 3].map(|it| one_line::key(it, 0)));

fn insert(map: &Map, key: usize, value: u64) -> Option<u64> {
    map.insert(KEYS[key], value).map(|old| *old)
}

fn remove(map: &Map, key: usize) -> Option<u64> {
    map.remove(&KEYS[key]).map(|old| *old)
}

fn get(map: &Map, key: usize) -> Option<u64> {
    map.get(&KEYS[key]).map(|value| *value)
}

/// Races `first` and `second` after `prepare`, on a map with key 0 in the named slot.
fn race<A: 'static, B: 'static>(
    prepare: fn(&Map),
    first: fn(&Map) -> A,
    second: fn(&Map) -> B,
    check: fn(&Map, A, B),
) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    // A thread with no seat yet skips its quick attempt.
    for is_seated in [true, false] {
        model.check(move || {
            let map = Arc::new(Map::with_capacity_and_hasher(4, Masked(u64::MAX)));
            insert(&map, 0, 0);
            prepare(&map);
            let shared = map.clone();
            let rival = thread::spawn(move || {
                is_seated.then(|| Thread::with(|_| ()));
                second(&shared)
            });
            let result = first(&map);
            force_slow_path(false);
            check(&map, result, rival.join().unwrap());
        });
    }
}

/// Both threads inserted key 1, one with the value 1 and one with 2.
fn landed_once(map: &Map, one: Option<u64>, two: Option<u64>) {
    let seen = (one, two, remove(map, 1));
    assert!(matches!(seen, (None, Some(1), Some(2)) | (Some(2), None, Some(1))), "{seen:?}");
    assert_eq!((get(map, 1), map.iter().count(), map.len()), (None, 0, 0));
}

#[test]
fn the_keys_share_a_line() {
    loom::model(one_line::check);
}

#[test]
fn two_threads_want_the_vacant_slot_for_one_key() {
    race(|map| _ = remove(map, 0), |map| insert(map, 1, 1), |map| insert(map, 1, 2), landed_once);
}

#[test]
fn one_thread_finds_the_line_full_and_the_other_does_not() {
    race(|_| (), |map| insert(map, 1, 1), |map| (remove(map, 0), insert(map, 1, 2)).1, landed_once);
}

#[test]
fn a_slot_changes_hands_while_its_key_comes_back() {
    race(
        |map| _ = remove(map, 0),
        |map| insert(map, 0, 1),
        |map| insert(map, 1, 2),
        |map, one, two| {
            assert_eq!([one, two, get(map, 0), get(map, 1)], [None, None, Some(1), Some(2)])
        },
    );
}

#[test]
fn a_key_in_the_overflow_is_found_while_the_named_slot_changes_hands() {
    race(
        |map| _ = insert(map, 1, 1),
        |map| (remove(map, 0), insert(map, 2, 2)),
        |map| get(map, 1),
        |_, changed, seen| assert_eq!((changed, seen), ((Some(0), None), Some(1))),
    );
}
