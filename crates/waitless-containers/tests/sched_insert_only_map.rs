//! `InsertOnlyMap` under the adversarial scheduler and the linearizability checker.
#![cfg(waitless_sched)]

mod common;

use std::collections::BTreeMap;

use common::Masked;
use waitless_containers::InsertOnlyMap;
use waitless_testkit::{Drops, Model, Scenario, Tracked, Workload};

type Map<V> = InsertOnlyMap<u64, V, Masked>;

fn map<V>(capacity: usize, rate: u32, mask: u64) -> Map<V> {
    InsertOnlyMap::builder().capacity(capacity).expansion_rate(rate).hasher(Masked(mask)).build()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Sequential(BTreeMap<u64, u32>);

#[derive(Debug)]
enum Op {
    Get(u64),
    TryInsert(u64, u32),
    GetOrInsert(u64, u32),
}

impl Model for Sequential {
    type Op = Op;
    type Ret = Option<u32>;

    fn apply(&mut self, op: &Op) -> Option<u32> {
        match *op {
            Op::Get(key) => self.0.get(&key).copied(),
            Op::TryInsert(key, value) => {
                let present = self.0.get(&key).copied();
                self.0.entry(key).or_insert(value);
                present
            }
            Op::GetOrInsert(key, value) => Some(*self.0.entry(key).or_insert(value)),
        }
    }
}

fn workload(capacity: usize, mask: u64) -> Workload<Map<u32>, Sequential> {
    Workload::new(
        Sequential::default(),
        move || map(capacity, 1, mask),
        |rng| match (rng.u64(..8), rng.u8(..3)) {
            (key, 0) => Op::Get(key),
            (key, 1) => Op::TryInsert(key, rng.u32(..)),
            (key, _) => Op::GetOrInsert(key, rng.u32(..)),
        },
        |map, op| match *op {
            Op::Get(key) => map.get(&key).copied(),
            Op::TryInsert(key, value) => map.try_insert(key, value).err().map(|no| *no.current),
            Op::GetOrInsert(key, value) => Some(*map.get_or_insert_with(key, || value)),
        },
    )
}

#[test]
fn it_is_linearizable() {
    for (name, capacity, mask) in
        [("InsertOnlyMap", 1, u64::MAX), ("InsertOnlyMap, no root yet, equal hashes", 0, 0)]
    {
        let workload = || workload(capacity, mask);
        workload().scenario(name, 3).rounds(3).stall(8).bound(80).bound_for("Get", 9).run();
        workload().run_free(4, 20, 50);
    }
}

/// Rivals never run out of new keys, which all share a long path.
#[test]
fn steps_are_bounded_by_the_depth() {
    let levels = 1 + map::<()>(1, 4, 0).max_depth();
    Scenario::new("InsertOnlyMap, deep", || (map::<Tracked>(1, 4, u64::MAX), Drops::new()))
        .threads(2, |(map, drops), turn| {
            let key = turn.unique().reverse_bits();
            assert!(turn.op("try_insert", || map.try_insert(key, drops.track(key)).is_ok()));
            assert_eq!(turn.op("get", || map.get(&key).map(|value| **value)), Some(key));
            assert_eq!(turn.op("position", || map.position(&key, usize::MAX)), None);
        })
        .rounds(1)
        .stall(6)
        .bound_for("try_insert", 200)
        .bound_for("get", (1 + levels) as _)
        .bound_for("position", (1 + levels) as _)
        .check(|(map, drops)| {
            assert_eq!((map.len(), map.iter().count()), (drops.live(), drops.live()));
            drop(map);
            drops.assert_all_dropped();
        })
        .run();
}

#[test]
fn an_iteration_sees_each_old_entry_once_while_leaves_split() {
    let setup = || {
        let mut map = map(1, 1, u64::MAX);
        map.extend((0..4).map(|key| (key, ())));
        map
    };
    Scenario::new("InsertOnlyMap, iterating", setup)
        .thread(|map, turn| {
            let mut keys: Vec<u64> = turn.op("iter", || map.keys().copied().collect());
            keys.sort_unstable();
            assert!(keys.starts_with(&[0, 1, 2, 3]) && keys.is_sorted_by(|a, b| a < b), "{keys:?}");
        })
        .thread(|map, turn| {
            let key = turn.rng().u64(..16);
            turn.op("try_insert", || map.try_insert(key, ()).is_ok());
        })
        .rounds(1)
        .bound_for("try_insert", 80)
        // The root, 15 arrays of 2 links, and each leaf's chain.
        .bound_for("iter", 1 + 15 * 2 + 16)
        .run();
}
