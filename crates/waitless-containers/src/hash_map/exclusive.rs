//! What `&mut` allows: plain references, and values given back.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{HashMap, IterMut};

impl<K, V, S> HashMap<K, V, S> {
    /// Every key, with its value to change. No other thread can be using the map, so it waits for none.
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut::new(&mut self.raw)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> HashMap<K, V, S> {
    /// The value of `key`, to change. No other thread can be using the map, so it waits for none. In a
    /// shared map, use [`update`](Self::update) or [`access`](Self::access).
    ///
    /// # Examples
    ///
    /// ```
    /// let mut lists = waitless_containers::HashMap::from([("primes", vec![2, 3])]);
    /// lists.get_mut("primes").unwrap().push(5);
    /// assert_eq!(lists.take("primes"), Some(vec![2, 3, 5]));
    /// ```
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        self.raw.get_mut(self.hash(key), |other| key.equivalent(other))
    }

    /// Removes the entry of `key`, and gives its value itself. No other thread can be using the map, so
    /// it waits for none.
    pub fn take<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<V> {
        self.raw.take(self.hash(key), |other| key.equivalent(other))
    }
}
