//! Iterations of a map that changes between every two entries.
#![cfg(not(waitless_loom))]

mod common;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hasher};
use std::ptr;

use common::Masked;
use waitless_containers::HashMap;
use waitless_testkit::{Drops, Rng, seeded};

/// Scatters the hashes of [`Masked`]. Left as they are, neighbouring keys would spread so evenly that no
/// two fingerprints ever met.
#[derive(Clone, Copy)]
struct Scattered(Masked);

impl BuildHasher for Scattered {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Scattered {
    fn write(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    fn finish(&self) -> u64 {
        Rng::with_seed(self.0.finish()).u64(..)
    }
}

type Map = HashMap<u64, u64, Scattered>;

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
    let map = Map::with_hasher(Scattered(Masked(mask)));
    (0..keys).for_each(|key| _ = map.insert(key, key));
    map
}

/// A key that has been seen comes back in the slot of one that has not, and at its address too if the
/// allocator soon hands that out again.
#[test]
fn a_key_that_takes_the_slot_and_memory_of_another_comes_once() {
    let named = if cfg!(waitless_sched) { 3 } else { 6 };
    let map = Map::with_capacity_and_hasher(8, Scattered(Masked(u64::MAX)));
    let slot_of = |key: &u64| map.position(key, 1);
    // A key that has no slot yet has a fingerprint of its own.
    let mut strangers =
        (0..).filter(|key| map.position(key, 0) == Some(0) && slot_of(key).is_none());
    let mut add = || strangers.next().inspect(|&key| _ = map.insert(key, key)).unwrap();
    let keys: Vec<u64> = (0..named).map(|_| add()).collect();
    let mut iter = map.keys().map(|key| *key);
    assert_eq!(iter.next(), Some(keys[0]));

    map.remove(&keys[0]);
    assert_eq!(slot_of(&add()), Some(0));
    map.reclaim();
    let address_of = |key| map.get(&key).map(|entry| ptr::from_ref(&*entry));
    let wanted = address_of(keys[1]);
    map.remove(&keys[1]);
    map.reclaim();
    let mut held = Vec::new();
    while address_of(keys[0]) != wanted && held.len() < 100 {
        held.push(map.insert(keys[0], keys[0]));
    }
    drop(held);
    assert_eq!(slot_of(&keys[0]), Some(1));
    assert_eq!(iter.collect::<Vec<_>>(), keys[2..]);
}

/// Keys that shared a slot when they were noted go to different lines.
#[test]
fn a_table_that_doubles_hides_no_key() {
    for _ in 0..300 {
        let map = filled(140, u64::MAX);
        map.reclaim();
        meddled(&map, false, |seen| {
            if seen.len() == 60 {
                map.reserve(map.capacity());
            }
            Vec::new()
        });
    }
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
        for mask in [u64::MAX, u64::MAX, !1, !0xf, 0x7f, 0xff].repeat(30) {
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
    // Of 140 keys, twelve pairs share a slot.
    let (drops, map) = (Drops::new(), HashMap::with_hasher(Scattered(Masked(0x7f))));
    for taken in 1..140 {
        (0..140).for_each(|key| _ = map.insert(key, drops.track(key)));
        map.reclaim();
        let lines: BTreeMap<u64, _> = (0..140).map(|key| (key, map.position(&key, 0))).collect();
        let mut iter = map.keys();
        let last = lines[&*iter.nth(taken - 1).unwrap()];
        map.clear();
        let alive = drops.live();
        let left: Vec<u64> = iter.map(|key| *key).collect();
        assert!(left.len() == alive && left.iter().all(|key| lines[key] == last), "{left:?}");
    }
}
