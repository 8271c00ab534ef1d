//! The standard traits of the map and its guards.

use std::hash::{BuildHasher, Hash};

use super::{Accessor, HashMap, KeyRef, Ref};
use crate::collection::{Pair, like_key, like_target, map_traits};

impl<K: Hash + Eq, V, S: BuildHasher> HashMap<K, V, S> {
    pub(super) fn put(&self, (key, value): (K, V)) {
        self.insert(key, value);
    }
}

impl<K, V> Pair<K, V> for Ref<'_, K, V> {
    fn pair(&self) -> (&K, &V) {
        (self.key(), self.value())
    }
}

map_traits!(HashMap, "Of entries with equal keys, the last stays.");
like_target!(Ref<K, V> => V);
like_target!(Accessor<K, V> => V);
like_key!(KeyRef<K, V> => K);
