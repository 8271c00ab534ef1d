//! Random rounds of work on a `HashMap` that grows and shrinks, and the model that judges them.

use std::collections::BTreeSet;
use std::sync::Mutex;

use waitless_containers::hash_map::{Accessor, Change, Computed, HashMap, Ref, TryRemoveError};
use waitless_testkit::{Drops, History, Model, Rng, Tracked};

use crate::common::Masked;

/// The keys that threads fight over are those below this.
const CONTENDED: usize = 3;
/// Present from start to end.
const PERMANENT: [u64; 2] = [10, 11];
/// The most keys that the threads' tides hold together: enough for two doublings.
const FLOOD: u64 = 24;

#[derive(Clone, Copy, Debug)]
enum Op {
    Get,
    ContainsKey,
    Insert(u64),
    TryInsert(u64),
    GetOrInsertWith(u64),
    Remove,
    TryRemove,
    Update(u64),
    /// Removes an odd value, and otherwise sets this one.
    Compute(u64),
    RemoveIfOdd,
    /// Sets this value, or two more for an absent key.
    UpdateOrInsert(u64),
    Access,
    AccessOrInsert(u64),
    /// Drops an accessor of this value.
    Release(u64),
}

#[derive(Debug, PartialEq)]
enum Ret {
    Value(Option<u64>),
    Present(bool),
    Refused(Option<u64>),
}

/// No value is set twice, so a value names its entry.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Spec {
    values: [Option<u64>; CONTENDED],
    accessed: Vec<u64>,
}

fn is_odd(value: u64) -> bool {
    value % 2 == 1
}

impl Model for Spec {
    type Op = (usize, Op);
    type Ret = Ret;

    fn apply(&mut self, &(key, op): &(usize, Op)) -> Ret {
        let entry = &mut self.values[key];
        Ret::Value(match op {
            Op::Get => *entry,
            Op::ContainsKey => return Ret::Present(entry.is_some()),
            Op::Insert(new) => entry.replace(new),
            Op::TryInsert(_) if entry.is_some() => return Ret::Refused(*entry),
            Op::TryInsert(new) | Op::GetOrInsertWith(new) => Some(*entry.get_or_insert(new)),
            Op::TryRemove if entry.is_some_and(|old| self.accessed.contains(&old)) => {
                return Ret::Refused(None);
            }
            Op::Remove | Op::TryRemove => entry.take(),
            Op::Update(new) => entry.and_then(|_| entry.replace(new)),
            Op::Compute(_) if entry.is_some_and(is_odd) => entry.take(),
            Op::Compute(new) => entry.replace(new),
            Op::RemoveIfOdd => entry.take_if(|old| is_odd(*old)),
            Op::UpdateOrInsert(new) => {
                let value = if entry.is_some() { new } else { new + 2 };
                Some(*entry.insert(value))
            }
            Op::Access | Op::AccessOrInsert(_) => {
                if let Op::AccessOrInsert(new) = op {
                    entry.get_or_insert(new);
                }
                self.accessed.extend(*entry);
                self.accessed.sort_unstable();
                *entry
            }
            Op::Release(value) => {
                let at = self.accessed.iter().position(|&held| held == value);
                at.map(|at| self.accessed.remove(at))
            }
        })
    }
}

/// Runs one named operation: under the scheduler, or just by calling it.
pub(crate) type Run<'a> = &'a mut dyn FnMut(&str, &mut dyn FnMut());

/// What the first few changes do to the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Start {
    Growing,
    Shrinking,
}

/// Keys of one thread's own, which it adds up to a limit and then removes, over and over.
struct Tide {
    level: u64,
    rising: bool,
    values: u64,
}

pub(crate) struct World {
    pub(crate) map: HashMap<Tracked, Tracked, Masked>,
    drops: Drops,
    history: History<Spec>,
    tides: Vec<Mutex<Tide>>,
}

fn tide_key(thread: usize, level: u64) -> u64 {
    100 * (thread as u64 + 1) + level
}

impl World {
    /// Hashes keep the bits of `mask`.
    pub(crate) fn new(threads: usize, mask: u64, start: Start) -> Self {
        let (map, drops) = (HashMap::with_hasher(Masked(mask)), Drops::new());
        let level = if start == Start::Growing { 7 / threads as u64 } else { 4 };
        let own = (0..threads).flat_map(|thread| (0..level).map(move |at| tide_key(thread, at)));
        let extra = 1000..if start == Start::Shrinking { 1032 } else { 1000 };
        for key in own.chain(PERMANENT).chain(extra.clone()) {
            map.insert(drops.track(key), drops.track(key));
        }
        // A table that has grown to hold 72 shrinks at 17.
        extra.take_while(|_| map.len() > 18).for_each(|key| _ = map.remove(&key));
        let tide = |_| Mutex::new(Tide { level, rising: start == Start::Growing, values: 0 });
        Self { map, drops, history: History::new(threads), tides: (0..threads).map(tide).collect() }
    }

    /// A step of the thread's tide, and then a random operation, at times with an accessor held.
    /// `closures` allows the operations that are only lock-free.
    pub(crate) fn round(&self, thread: usize, rng: &mut Rng, closures: bool, run: Run<'_>) {
        let tide = &mut *self.tides[thread].lock().unwrap();
        self.step(thread, tide, run);
        let mut pick = || rng.usize(..CONTENDED).min(rng.usize(..CONTENDED));
        let (key, accessed, mut accessor) = (pick(), pick(), None);
        tide.values += 1;
        let new = (tide.values * 10 + thread as u64) * 10 + rng.u64(..2);
        match rng.u8(..5) {
            0 => self.call(thread, accessed, Op::Access, &mut accessor, run),
            1 => self.call(thread, accessed, Op::AccessOrInsert(new + 4), &mut accessor, run),
            _ => {}
        }
        let op = match rng.u8(..if closures { 17 } else { 10 }) {
            0 => Op::Get,
            1 => Op::ContainsKey,
            2 | 3 => Op::Insert(new),
            4 => Op::TryInsert(new),
            5 => Op::GetOrInsertWith(new),
            6 => Op::Remove,
            7..=9 => Op::TryRemove,
            10..=12 => Op::Update(new),
            13 => Op::Compute(new),
            14 => Op::RemoveIfOdd,
            _ => Op::UpdateOrInsert(new),
        };
        self.call(thread, key, op, &mut accessor, run);
        if let Some(held) = &accessor {
            assert_eq!(**held.key(), accessed as u64);
            self.call(thread, accessed, Op::Release(***held), &mut accessor, run);
        }
    }

    fn step(&self, thread: usize, tide: &mut Tide, run: Run<'_>) {
        tide.rising =
            tide.level == 0 || tide.rising && tide.level < FLOOD / self.tides.len() as u64;
        let key = tide_key(thread, tide.level - u64::from(!tide.rising));
        if tide.rising {
            let track = || self.drops.track(key);
            run("Insert", &mut || assert!(self.map.insert(track(), track()).is_none()));
            tide.level += 1;
        } else {
            run("Remove", &mut || assert_eq!(self.map.remove(&key).map(|old| **old), Some(key)));
            tide.level -= 1;
        }
    }

    fn call<'a>(
        &'a self,
        thread: usize,
        key: usize,
        op: Op,
        accessor: &mut Option<Accessor<'a, Tracked, Tracked>>,
        run: Run<'_>,
    ) {
        let text = format!("{op:?}");
        run(text.split('(').next().unwrap(), &mut || {
            self.history.record(thread, (key, op), |_| self.perform(key as u64, op, accessor));
        });
    }

    fn perform<'a>(
        &'a self,
        key: u64,
        op: Op,
        accessor: &mut Option<Accessor<'a, Tracked, Tracked>>,
    ) -> Ret {
        let (map, track) = (&self.map, |value| self.drops.track(value));
        let read = |entry: Ref<'_, Tracked, Tracked>| {
            assert_eq!(**entry.key(), key);
            **entry
        };
        Ret::Value(match op {
            Op::Get => map.get(&key).map(read),
            Op::ContainsKey => return Ret::Present(map.contains_key(&key)),
            Op::Insert(new) => map.insert(track(key), track(new)).map(read),
            Op::TryInsert(new) => match map.try_insert(track(key), track(new)) {
                Ok(entry) => Some(read(entry)),
                Err(error) => {
                    assert_eq!(*error.value, new);
                    return Ret::Refused(Some(read(error.current)));
                }
            },
            Op::GetOrInsertWith(new) => {
                Some(read(map.get_or_insert_with(track(key), || track(new))))
            }
            Op::Remove => map.remove(&key).map(read),
            Op::TryRemove => match map.try_remove(&key) {
                Err(TryRemoveError::InUse) => return Ret::Refused(None),
                result => result.ok().map(read),
            },
            Op::Update(new) => {
                let old = std::cell::Cell::new(0);
                let update = |value: &Tracked| {
                    old.set(**value);
                    track(new)
                };
                let updated = map.update(&key, update).map(read);
                updated.inspect(|&value| assert_eq!(value, new)).map(|_| old.get())
            }
            Op::Compute(new) => match map.compute(track(key), |old| match old {
                Some(old) if is_odd(**old) => Change::Remove,
                _ => Change::Set(track(new)),
            }) {
                Computed::Inserted(_) => None,
                Computed::Updated { old, .. } | Computed::Removed(old) => Some(read(old)),
                other => panic!("{other:?}"),
            },
            Op::RemoveIfOdd => map.remove_if(&key, |_, old| is_odd(**old)).map(read),
            Op::Access => {
                *accessor = map.access(&key);
                accessor.as_ref().map(|held| ***held)
            }
            Op::UpdateOrInsert(new) => {
                Some(read(map.update_or_insert(track(key), |_| track(new), track(new + 2))))
            }
            Op::AccessOrInsert(new) => {
                Some(***accessor.insert(map.access_or_insert_with(track(key), || track(new))))
            }
            Op::Release(_) => accessor.take().map(|held| **held),
        })
    }

    /// Iterates. No key may come twice, and those that only `thread` could change must all come.
    pub(crate) fn iterate(&self, thread: usize, run: Run<'_>) {
        let mut seen = BTreeSet::new();
        run("Iter", &mut || {
            self.map.keys().for_each(|key| assert!(seen.insert(**key), "{key:?} came twice"));
        });
        let level = self.tides[thread].lock().unwrap().level;
        for key in (0..level).map(|at| tide_key(thread, at)).chain(PERMANENT) {
            assert!(seen.contains(&key), "{key} was missed");
        }
    }

    /// Checks the history, what is left in the map, and that everything is dropped once.
    pub(crate) fn finish(self) {
        let run: Run<'_> = &mut |_, work| work();
        (0..CONTENDED).for_each(|key| self.call(0, key, Op::Get, &mut None, run));
        self.history.check(&Spec::default()).unwrap();
        (0..self.tides.len()).for_each(|thread| self.iterate(thread, run));
        assert_eq!(self.map.len(), self.map.iter().count());
        drop(self.map);
        self.drops.assert_all_dropped();
    }
}
