//! `InsertOnlyMap` under the adversarial scheduler and the linearizability checker.
#![cfg(waitless_sched)]

mod common;

use std::collections::BTreeMap;

use common::Masked;
use waitless_containers::InsertOnlyMap;
use waitless_testkit::{Bounds, Drops, Model, Scenario, Tracked, Workload};

type Map<V> = InsertOnlyMap<u64, V, Masked>;

/// The most steps that a lookup spends on shortcuts: 2 to find the table twice, 14 on tags, 2 on each
/// entry that `matches` its tag, and 29 to add one.
const fn shortcuts(matches: u64) -> u64 {
    2 + 14 + 2 * matches + 29
}

/// All four lines are full of one tag.
const SHORTCUTS: u64 = shortcuts(4 * 12);

/// The most steps that an insertion spends on copying: it reads 8 lines twice, and adds 96 shortcuts,
/// at 7 steps for each of the `lines` that one tries.
const fn copying(lines: u64) -> u64 {
    3 + 2 * 8 * (6 + 12) + 96 * 7 * lines
}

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
        // Each thread's block counts as full, so even eight keys can bring a table of shortcuts.
        let scenario = workload().scenario(name, 3).rounds(3).stall(8);
        // They make three levels, or one chain.
        let get = shortcuts(8) + 1 + 8;
        scenario.bound(get + Bounds::trie_insert(3, 8)).bound_for("Get", get).run();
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
        .bound_for("try_insert", Bounds::trie_insert(levels as u64, 1) + copying(4))
        .bound_for("get", SHORTCUTS + 1 + levels as u64)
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
        .bound_for("try_insert", shortcuts(1) + Bounds::trie_insert(4, 1))
        // The root, 15 arrays of 2 links, and each leaf's chain.
        .bound_for("iter", 1 + 15 * 2 + 16)
        .run();
}

/// So large that each entry is a block by itself. Then the 39th insertion makes the first table of
/// shortcuts, the 79th replaces it, and the 87th copies it, whichever threads make them.
type Wide<T> = (T, [u8; 1024]);

fn wide<T>(value: T) -> Wide<T> {
    (value, [0; 1024])
}

const STAGES: [(&str, u64); 3] = [("first table", 37), ("new table", 77), ("copying", 85)];

#[test]
fn it_is_linearizable_while_the_shortcuts_grow() {
    for (stage, len) in STAGES {
        let setup = move || {
            let mut map = map(1, 3, u64::MAX);
            map.extend((0..len).map(|key| (key, wide(0))));
            map
        };
        let workload = Workload::new(
            Sequential((0..len).map(|key| (key, 0)).collect()),
            setup,
            move |rng| match (rng.u64(len - 2..len + 4), rng.u8(..4)) {
                (key, 0 | 1) => Op::Get(key),
                (key, 2) => Op::TryInsert(key, rng.u32(..)),
                (key, _) => Op::GetOrInsert(key, rng.u32(..)),
            },
            |map, op| match *op {
                Op::Get(key) => map.get(&key).map(|value| value.0),
                Op::TryInsert(key, value) => {
                    map.try_insert(key, wide(value)).err().map(|no| no.current.0)
                }
                Op::GetOrInsert(key, value) => Some(map.get_or_insert_with(key, || wide(value)).0),
            },
        );
        let scenario = workload.scenario(&format!("InsertOnlyMap, {stage}"), 3).rounds(3);
        // The keys have seven bits, and crowd no line.
        let get = shortcuts(2) + 1 + 3;
        let insert =
            get + Bounds::trie_insert(3, 1) + if stage == "copying" { copying(1) } else { 0 };
        scenario.stall(6).schedules(100).bound(insert).bound_for("Get", get).run();
    }
}

/// Rivals never run out of new keys, which all want the same line of shortcuts and the same tag.
#[test]
fn steps_are_bounded_while_rivals_crowd_one_line() {
    for (stage, len) in [("crowding a first table", 37), ("crowding a copy", 85)] {
        let setup = move || {
            let (mut map, drops) = (map(1, 8, u64::MAX), Drops::new());
            map.extend((0..len).map(|n| (n << 16, wide(drops.track(n << 16)))));
            (map, drops)
        };
        Scenario::new(&format!("InsertOnlyMap, {stage}"), setup)
            .threads(2, move |(map, drops), turn| {
                let (new, old) = ((turn.unique() + len) << 16, turn.rng().u64(..len) << 16);
                assert!(
                    turn.op("try_insert", || map.try_insert(new, wide(drops.track(new))).is_ok())
                );
                let keys = [new, old, 1 << 15];
                let mut found = map.get_many(&keys).map(|found| found.map(|value| *value.0));
                assert_eq!(turn.op("get_many", || found.next()), Some(Some(new)));
                assert_eq!(turn.op("get", || found.next()), Some(Some(old)));
                assert_eq!(turn.op("get", || found.next()), Some(None));
            })
            .stall(4)
            .burst(1)
            .schedules(40)
            .bound_for("try_insert", Bounds::trie_insert(9, 1) + copying(4))
            // The root, and at most 9 levels.
            .bound_for("get", SHORTCUTS + 10)
            // For each of three keys it first finds the table twice, and guesses a place.
            .bound_for("get_many", SHORTCUTS + 10 + 3 * 6)
            .check(|(map, drops)| {
                assert_eq!((map.len(), map.iter().count()), (drops.live(), drops.live()));
                drop(map);
                drops.assert_all_dropped();
            })
            .run();
    }
}
