//! `HashTable` under the adversarial scheduler and the linearizability checker.
#![cfg(waitless_sched)]

mod common;

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex};

use common::Masked;
use waitless_containers::{Arena, HashTable};
use waitless_testkit::{Bounds, Drops, Model, Scenario, Tracked, Workload};

type Table<V> = HashTable<'static, u64, V, 1, Masked>;

fn table<V>(mask: u64) -> Table<V> {
    static ARENA: LazyLock<Arena> = LazyLock::new(Arena::new);
    HashTable::with_hasher_in(Masked(mask), &ARENA)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Map(BTreeMap<u64, u32>);

#[derive(Debug)]
enum Op {
    Get(u64),
    GetOrInsert(u64, u32),
}

impl Model for Map {
    type Op = Op;
    type Ret = Option<u32>;

    fn apply(&mut self, op: &Op) -> Option<u32> {
        match *op {
            Op::Get(key) => self.0.get(&key).copied(),
            Op::GetOrInsert(key, value) => Some(*self.0.entry(key).or_insert(value)),
        }
    }
}

/// Eight keys, whose hashes keep the bits of `mask`.
fn workload(mask: u64) -> Workload<Table<u32>, Map> {
    Workload::new(
        Map::default(),
        move || table(mask),
        |rng| match (rng.u64(..8), rng.u8(..3)) {
            (key, 0) => Op::Get(key),
            (key, _) => Op::GetOrInsert(key, rng.u32(..)),
        },
        |table, op| match *op {
            Op::Get(key) => table.get(&key).copied(),
            Op::GetOrInsert(key, value) => Some(*table.get_or_insert_with(&key, |_| value)),
        },
    )
}

/// A creation looks first, and then inserts.
fn create(levels: u64, equal: u64) -> u64 {
    levels + equal + Bounds::trie_insert(levels, equal)
}

#[test]
fn it_is_linearizable() {
    for (name, mask, levels, equal) in
        [("HashTable", u64::MAX, 2, 1), ("HashTable, equal hashes", 0, 1, 8)]
    {
        let scenario = workload(mask).scenario(name, 3).rounds(3).stall(8);
        scenario.bound(create(levels, equal)).bound_for("Get", levels + equal).run();
        workload(mask).run_free(4, 20, 50);
    }
}

/// Rivals never run out of new keys, and all share a path through half of the 22 levels or more.
#[test]
fn a_frozen_creation_delays_nobody_and_hides_nothing() {
    let setup = || (table::<Tracked>(u64::MAX), Drops::new(), Mutex::new(Vec::new()));
    Scenario::new("HashTable, deep", setup)
        .threads(2, |(table, drops, finished), turn| {
            let key = turn.unique().reverse_bits();
            turn.op("create", || table.get_or_insert_with(&key, |_| drops.track(key)));
            finished.lock().unwrap().push(key);
            assert_eq!(turn.op("get", || table.get(&key).map(|value| **value)), Some(key));
            if turn.round() < 3 {
                let seen: Vec<u64> = table.iter().map(|(&key, _)| key).collect();
                assert!(finished.lock().unwrap().iter().all(|key| seen.contains(key)));
            }
        })
        .rounds(1)
        .stall(6)
        .bound_for("create", create(22, 1))
        .bound_for("get", 1 + 22)
        .check(|(table, drops, finished)| {
            let len = finished.into_inner().unwrap().len();
            assert_eq!((table.len(), table.iter().count()), (len, len));
            drop(table);
            drops.assert_all_dropped();
        })
        .run();
}

#[test]
fn an_iteration_sees_each_old_entry_once_while_leaves_split() {
    let setup = || {
        let table = table::<()>(u64::MAX);
        (0..4).for_each(|key| *table.get_or_default(&key));
        table
    };
    Scenario::new("HashTable, iterating", setup)
        .thread(|table, turn| {
            let mut keys: Vec<u64> = turn.op("iter", || table.iter().map(|(&k, _)| k).collect());
            keys.sort_unstable();
            assert!(keys.starts_with(&[0, 1, 2, 3]) && keys.is_sorted_by(|a, b| a < b), "{keys:?}");
        })
        .thread(|table, turn| {
            let key = turn.rng().u64(..32);
            turn.op("create", || *table.get_or_default(&key));
        })
        .rounds(1)
        .bound_for("create", create(3, 1))
        // The root, its 2 links, 18 arrays of 8 links, and each leaf's chain.
        .bound_for("iter", 1 + 2 + 18 * 8 + 32)
        .run();
}

/// Each thread's later values go side by side, in room that it must never hand out twice.
#[test]
fn a_frozen_creation_keeps_its_room_on_a_shelf() {
    Scenario::new("HashTable, shelves", || table::<[u64; 8]>(u64::MAX))
        .warm_up(|table| {
            // This fills all but one place of the thread's first shelf.
            let first = 16 + table.len() as u64;
            (first..first + 143).for_each(|key| _ = table.get_or_insert_with(&key, |_| [key; 8]));
        })
        .threads(2, |table, turn| {
            let key = turn.rng().u64(..16);
            assert_eq!(
                turn.op("create", || *table.get_or_insert_with(&key, |_| [key; 8])),
                [key; 8]
            );
        })
        .stall(4)
        .schedules(40)
        // The keys have nine bits.
        .bound(create(4, 1))
        .check(|table| assert!(table.iter().all(|(&key, value)| *value == [key; 8])))
        .run();
}
