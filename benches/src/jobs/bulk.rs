//! Jobs in which one thread works on a whole map.

use std::cell::LazyCell;
use std::time::Duration;

use foldhash::fast::RandomState;
use waitless::containers::InsertOnlyMap;

use crate::keys::Numbered;
use crate::maps::{Dashmap, Map, Papaya, Scc, Waitless};
use crate::{Outcome, Suite, Work, repeated, timed};

const MILLION: u64 = 1_000_000;

/// What a map does to many entries at once.
pub trait Whole: Map<u64> {
    /// Inserts the keys numbered below `count`, each with its number.
    fn load(&self, count: u64) {
        (0..count).for_each(|number| self.write(u64::numbered(number), number));
    }
    /// The sum of the values.
    fn sum(&self) -> u64;
    /// Removes every entry.
    fn wipe(&self);
}

impl Whole for Waitless<u64> {
    fn sum(&self) -> u64 {
        self.iter().map(|entry| *entry).sum()
    }

    fn wipe(&self) {
        self.clear();
    }
}

impl Whole for Papaya<u64> {
    fn load(&self, count: u64) {
        let map = self.pin();
        (0..count).for_each(|number| _ = map.insert(u64::numbered(number), number));
    }

    fn sum(&self) -> u64 {
        self.pin().values().sum()
    }

    fn wipe(&self) {
        self.pin().clear();
    }
}

impl Whole for Scc<u64> {
    fn sum(&self) -> u64 {
        let mut sum = 0;
        self.iter_sync(|_, value| {
            sum += value;
            true
        });
        sum
    }

    fn wipe(&self) {
        self.clear_sync();
    }
}

impl Whole for Dashmap<u64> {
    fn sum(&self) -> u64 {
        self.iter().map(|entry| *entry).sum()
    }

    fn wipe(&self) {
        self.clear();
    }
}

fn loaded<M: Whole>() -> M {
    let map = M::empty();
    map.load(MILLION);
    map
}

/// Runs a row in which `contender::<M>()` is the batch of the map `M`.
macro_rules! race {
    ($suite:ident, $label:literal, $contender:ident) => {
        $suite
            .row($label, Work::Ops(MILLION))
            .with("waitless", $contender::<Waitless<_>>())
            .with("papaya", $contender::<Papaya<_>>())
            .with("scc", $contender::<Scc<_>>())
            .with("dashmap", $contender::<Dashmap<_>>())
            .run()
    };
}

fn loading<M: Whole>() -> impl FnMut() -> Duration {
    || {
        repeated(|| {
            let map = M::empty();
            let time = timed(|| map.load(MILLION));
            assert_eq!(map.read(&u64::numbered(MILLION / 2)), Some(MILLION / 2));
            time
        })
    }
}

/// Growing a map from empty to a million entries.
pub fn load(suite: &mut Suite) -> Option<Outcome> {
    race!(suite, "loading a million", loading)
}

/// [`load`], for an `InsertOnlyMap`.
pub fn load_insert_only(suite: &mut Suite) -> Option<Outcome> {
    let ours = || {
        repeated(|| {
            let map = InsertOnlyMap::with_hasher(RandomState::default());
            let insert = |number| _ = map.try_insert(u64::numbered(number), number);
            let time = timed(|| (0..MILLION).for_each(insert));
            assert_eq!(map.get(&u64::numbered(MILLION / 2)), Some(&(MILLION / 2)));
            time
        })
    };
    suite
        .row("InsertOnlyMap, loading a million", Work::Ops(MILLION))
        .with("waitless", ours)
        .with("papaya", loading::<Papaya<_>>())
        .with("scc", loading::<Scc<_>>())
        .with("dashmap", loading::<Dashmap<_>>())
        .run()
}

/// Visiting each of a million entries.
pub fn iterate(suite: &mut Suite) -> Option<Outcome> {
    fn contender<M: Whole>() -> impl FnMut() -> Duration {
        let map = LazyCell::new(loaded::<M>);
        move || {
            let map = &*map;
            repeated(|| timed(|| assert_eq!(map.sum(), (0..MILLION).sum::<u64>())))
        }
    }
    race!(suite, "iterating a million", contender)
}

/// Removing a million entries at once.
pub fn clear(suite: &mut Suite) -> Option<Outcome> {
    fn contender<M: Whole>() -> impl FnMut() -> Duration {
        || {
            repeated(|| {
                let map = loaded::<M>();
                let time = timed(|| map.wipe());
                assert_eq!(map.sum(), 0);
                time
            })
        }
    }
    race!(suite, "clearing a million", contender)
}

/// Clearing a map that has room for a million entries and holds ten. The rate is that of the room.
pub fn clear_roomy(suite: &mut Suite) -> Option<Outcome> {
    fn contender<M: Whole>(roomy: fn(usize, RandomState) -> M) -> impl FnMut() -> Duration {
        let map = LazyCell::new(move || roomy(MILLION as usize, RandomState::default()));
        move || {
            let map = &*map;
            repeated(|| {
                map.load(10);
                let time = timed(|| map.wipe());
                assert_eq!(map.read(&u64::numbered(1)), None);
                time
            })
        }
    }
    suite
        .row("clearing ten entries from room for a million", Work::Ops(MILLION))
        .with("waitless", contender(Waitless::with_capacity_and_hasher))
        .with("papaya", contender(Papaya::with_capacity_and_hasher))
        .run()
}
