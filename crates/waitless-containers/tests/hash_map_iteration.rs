//! Iterations of a map that changes between every two entries.
#![cfg(not(waitless_loom))]

mod common;

use std::collections::{BTreeMap, BTreeSet};

use common::Masked;
use waitless_containers::HashMap;
use waitless_testkit::{Drops, Rng, seeded};

type Map = HashMap<u64, u64, Masked>;

/// Runs `meddle` after each entry. It says which keys it removed, and the others must be seen.
fn meddled(map: &Map, keeps_entries: bool, mut meddle: impl FnMut(&BTreeSet<u64>) -> Vec<u64>) {
    let mut lasting: BTreeSet<u64> = map.keys().map(|key| *key).collect();
    assert_eq!(lasting.len(), map.len());
    let (mut seen, mut kept) = (BTreeSet::new(), Vec::new());
    for entry in map {
        assert!(*entry == *entry.key() && seen.insert(*entry), "{entry:?} came twice");
        kept.extend(Some(entry).filter(|_| keeps_entries));
        meddle(&seen).iter().for_each(|key| _ = lasting.remove(key));
    }
    assert_eq!(lasting.difference(&seen).next(), None, "a key was missed");
}

fn filled(keys: u64, mask: u64) -> Map {
    let map = Map::with_hasher(Masked(mask));
    (0..keys).for_each(|key| _ = map.insert(key, key));
    map
}

/// A key that has been seen comes back in the slot, and at the address, of one that has not.
#[test]
fn keys_that_trade_slots_and_memory_come_once() {
    seeded(|rng| {
        for _ in 0..400 {
            let keys = rng.u64(8..18);
            let map = filled(keys, u64::MAX);
            meddled(&map, false, |_| {
                let mut moved: Vec<u64> = (0..keys).filter(|_| rng.u8(..4) != 0).collect();
                moved.iter().for_each(|key| _ = map.remove(key));
                // Strangers take the vacant slots, so that these forget their keys.
                (100..120).for_each(|key| _ = (map.insert(key, key), map.remove(&key)));
                map.reclaim();
                rng.shuffle(&mut moved);
                moved.iter().for_each(|&key| _ = map.insert(key, key));
                moved
            });
        }
    });
}

/// One change of any kind, and the keys that it removed.
fn change(map: &Map, keys: u64, seen: &BTreeSet<u64>, rng: &mut Rng) -> Vec<u64> {
    let (key, mut removed) = (rng.u64(..keys), Vec::new());
    match rng.u8(..40) {
        0 => map.reserve(rng.usize(..8 * keys as usize)),
        1 => map.shrink_to_fit(),
        2 => map.reclaim(),
        3 => removed.extend(seen),
        4 => removed.extend(key..keys),
        5 | 6 => (key..key + keys).for_each(|key| _ = map.insert(key, key)),
        7 | 8 => removed.extend(keys..2 * keys),
        9..20 => removed.push(key),
        20..30 => _ = map.update(&key, |&same| same),
        _ => _ = map.insert(key, key),
    }
    removed.iter().for_each(|key| _ = map.remove(key));
    removed
}

#[test]
fn lasting_keys_come_once_through_every_change_and_resize() {
    seeded(|rng| {
        // Under the narrower masks, keys share their slots.
        for mask in [u64::MAX, u64::MAX, !1, !0xf, 0xff].repeat(30) {
            let (keys, keeps_entries, calm) = (rng.u64(1..300), rng.u8(..4) == 0, rng.u8(1..8));
            let map = filled(keys, mask);
            meddled(&map, keeps_entries, |seen| match rng.u8(..calm) {
                0 => change(&map, keys, seen, rng),
                _ => Vec::new(),
            });
        }
    });
}

/// The table shrinks under the iterator, so its lines come to hold keys that it has passed.
#[test]
fn a_shrunken_table_gives_no_key_again() {
    for lasting in [40, 300] {
        let (map, mut others) = (filled(3000, u64::MAX), Some(lasting..3000));
        meddled(&map, false, |_| {
            let removed: Vec<u64> = others.take().into_iter().flatten().collect();
            removed.iter().for_each(|key| _ = map.remove(key));
            map.shrink_to_fit();
            removed
        });
        assert!(map.capacity() < 600);
    }
}

#[test]
fn an_iterator_that_waits_keeps_only_entries_that_shared_a_line_with_its_last() {
    let (drops, map) = (Drops::new(), HashMap::new());
    for taken in [1, 2, 10, 100, 999] {
        (0..1000).for_each(|key| _ = map.insert(key, drops.track(key)));
        map.reclaim();
        let lines: BTreeMap<u64, _> = (0..1000).map(|key| (key, map.position(&key, 0))).collect();
        let mut iter = map.keys();
        let last = lines[&*iter.nth(taken - 1).unwrap()];
        map.clear();
        let alive = drops.live();
        let left: Vec<u64> = iter.map(|key| *key).collect();
        assert!(left.len() == alive && left.iter().all(|key| lines[key] == last), "{left:?}");
    }
}
