//! One face for our map and its peers. All use one hasher, and make one call for each operation:
//! those that need a guard pin it for that call.

use std::hash::Hash;

use foldhash::fast::RandomState;
use scc::hash_index::Entry;

use crate::keys::{Numbered, scattered};

/// What every map asks of a key, taken together.
pub trait Key: Hash + Ord + Clone + Send + Sync + 'static {}

impl<K: Hash + Ord + Clone + Send + Sync + 'static> Key for K {}

/// A concurrent map to `u64`, which starts empty.
pub trait Map<K>: Sync {
    /// Its name in the tables.
    const NAME: &'static str;

    /// An empty map with no room reserved.
    fn empty() -> Self;
    /// The value of `key`.
    fn read(&self, key: &K) -> Option<u64>;
    /// Inserts or replaces.
    fn write(&self, key: K, value: u64);
    /// Removes `key`, if it is there.
    fn delete(&self, key: &K);
}

/// A map that has grown from empty to hold `count` keys. Each key's value is its number.
pub fn filled<K: Numbered, M: Map<K>>(count: u32) -> M {
    let map = M::empty();
    scattered(count).for_each(|number| map.write(K::numbered(number), number));
    map
}

macro_rules! map {
    ($(#[$doc:meta])* $alias:ident = $($path:ident)::+, $name:literal, |$map:ident, $key:ident, $value:ident| $read:expr, $write:expr, $delete:expr) => {
        $(#[$doc])*
        pub type $alias<K> = $($path)::+<K, u64, RandomState>;

        impl<K: Key> Map<K> for $alias<K> {
            const NAME: &'static str = $name;

            fn empty() -> Self {
                Self::with_hasher(RandomState::default())
            }

            #[inline]
            fn read(&self, $key: &K) -> Option<u64> {
                let $map = self;
                $read
            }

            #[inline]
            fn write(&self, $key: K, $value: u64) {
                let $map = self;
                $write;
            }

            #[inline]
            fn delete(&self, $key: &K) {
                let $map = self;
                $delete;
            }
        }
    };
}

map! {
    /// Ours.
    Waitless = waitless::containers::HashMap, "waitless",
    |map, key, value| map.get(key).map(|entry| *entry), map.insert(key, value), map.remove(key)
}
map! {
    /// Lock-free reads over open addressing.
    Papaya = papaya::HashMap, "papaya",
    |map, key, value| map.pin().get(key).copied(), map.pin().insert(key, value), map.pin().remove(key)
}
map! {
    /// A lock for each bucket.
    Scc = scc::HashMap, "scc",
    |map, key, value| map.read_sync(key, |_, value| *value), map.upsert_sync(key, value), map.remove_sync(key)
}
map! {
    /// The same maker's map for work that mostly reads: lock-free reads, and a lock for each bucket.
    SccIndex = scc::HashIndex, "scc HashIndex",
    |map, key, value| map.peek_with(key, |_, value| *value),
    match map.entry_sync(key) {
        Entry::Occupied(mut entry) => entry.update(value),
        Entry::Vacant(entry) => drop(entry.insert_entry(value)),
    },
    map.remove_sync(key)
}
map! {
    /// A lock for each shard.
    Dashmap = dashmap::DashMap, "dashmap",
    |map, key, value| map.get(key).map(|entry| *entry), map.insert(key, value), map.remove(key)
}
map! {
    /// A port of Java's map.
    Flurry = flurry::HashMap, "flurry",
    |map, key, value| map.pin().get(key).copied(), map.pin().insert(key, value), map.pin().remove(key)
}
