//! Accessors against the removals that yield to them, and room against writers, under the scheduler.
#![cfg(waitless_sched)]

mod common;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use common::Masked;
use waitless_containers::hash_map::{HashMap, Ref};
use waitless_testkit::{Bounds, Drops, Scenario, Turn};

/// How many subscribers each key has.
type Map = HashMap<u64, AtomicU64, Masked>;

/// With a mask of zero, the key shares its slot with another.
fn topics(mask: u64) -> Map {
    let map = Map::with_hasher(Masked(mask));
    [0, 1].into_iter().for_each(|key| _ = map.insert(key, AtomicU64::new(0)));
    map
}

fn tidy(map: &Map, turn: &mut Turn<'_>) {
    // The lookup gives other threads room to move after the condition has looked.
    let is_unused = |_: &u64, count: &AtomicU64| count.load(Relaxed) == 0 && map.contains_key(&1);
    let removed = turn.op("try_remove_if", || map.try_remove_if(&0, is_unused));
    assert!(removed.is_err() || removed.is_ok_and(|count| count.load(Relaxed) == 0));
}

fn subscribe(map: &Map, turn: &mut Turn<'_>) {
    let count =
        turn.op("access_or_insert_with", || map.access_or_insert_with(0, AtomicU64::default));
    count.fetch_add(1, Relaxed);
    turn.op("release", || drop(count));
    let count = turn.op("access", || map.access(&0)).expect("the subscriber was lost");
    assert!(count.fetch_sub(1, Relaxed) > 0, "the subscriber was lost");
    turn.op("release", || drop(count));
    tidy(map, turn);
}

fn nothing_is_left_in_use(map: Map) {
    assert!(!map.contains_key(&0) || map.try_remove_if(&0, |_, _| true).is_ok());
}

#[test]
fn no_subscriber_is_lost_or_starved() {
    for (threads, mask) in [(2, u64::MAX), (2, 0), (3, u64::MAX)] {
        // Two equal hashes fit in a thread's own hazard slots, so they add no term.
        let bounds = Bounds::new(threads).map();
        Scenario::new(
            &format!("HashMap, {threads} subscribers, mask {}", mask as i64),
            move || topics(mask),
        )
        .threads(threads, subscribe)
        .rounds(1)
        .stall(12)
        .bound(bounds.write_with_notice())
        .bound_for("access", bounds.access())
        .bound_for("release", 1)
        .check(nothing_is_left_in_use)
        .run();
    }
}

/// The rival kills each entry that the victim finds, before that can count itself.
#[test]
fn evictions_cannot_starve_a_subscriber() {
    let evict = |map: &Map, turn: &mut Turn<'_>| {
        tidy(map, turn);
        turn.op("get_or_default", || drop(map.get_or_default(0)));
    };
    for rivals in [1, 2] {
        let bounds = Bounds::new(1 + rivals).map();
        Scenario::new(&format!("HashMap, a subscriber, {rivals} evicting"), || topics(u64::MAX))
            .thread(subscribe)
            .threads(rivals, evict)
            .rounds(1)
            .stall(8)
            .bound(bounds.write_with_notice())
            .bound_for("get_or_default", bounds.write())
            .bound_for("access", bounds.access())
            .bound_for("release", 1)
            .check(nothing_is_left_in_use)
            .run();
    }
}

#[test]
fn room_comes_and_goes_in_bounded_steps() {
    let bounds = Bounds::new(2).map().resizing(8);
    Scenario::new("HashMap, reserving", || topics(u64::MAX))
        .thread(|map, turn| {
            turn.op("reserve", || map.reserve(30));
            turn.op("shrink_to_fit", || map.shrink_to_fit());
        })
        .thread(|map, turn| {
            assert!(turn.op("insert", || map.insert(2, AtomicU64::new(0)).is_none()));
            assert!(turn.op("get", || map.contains_key(&1)));
            assert!(turn.op("remove", || map.remove(&2).is_some()));
        })
        .rounds(1)
        .stall(9)
        .schedules(100)
        .bound(bounds.write())
        .bound_for("get", bounds.get())
        .bound_for("reserve", bounds.resize())
        .bound_for("shrink_to_fit", bounds.resize())
        .check(|map| assert_eq!((map.len(), map.iter().count()), (2, 2)))
        .run();
}

#[test]
fn a_clone_keeps_its_entry_whenever_the_first_ref_goes() {
    let setup = || (HashMap::with_hasher(Masked(u64::MAX)), Drops::new());
    Scenario::new("HashMap, cloning a Ref", setup)
        .thread(|(map, drops), turn| {
            let first = turn.op("get_or_insert", || map.get_or_insert(0_u64, drops.track(7)));
            let second = turn.op("clone", || Ref::clone(&first));
            turn.op("release", || drop(first));
            assert_eq!(**second, 7);
        })
        .thread(|(map, _), turn| {
            turn.op("remove", || drop(map.remove(&0)));
            turn.op("reclaim", || map.reclaim());
        })
        .rounds(1)
        .stall(4)
        .bound(Bounds::new(2).map().write())
        .bound_for("reclaim", 3 * Bounds::new(2).reclaim(1, 0))
        .bound_for("release", 1)
        // It loads the hold, exchanges it for a share, and counts itself there.
        .bound_for("clone", 3)
        .run();
}
