//! A wait-free hash map that never removes or replaces an entry.

mod build;
mod iter;
mod many;
mod raw;
#[cfg(feature = "rayon")]
mod rayon;
mod shortcuts;
mod store;

use std::hash::{BuildHasher, Hash};
use std::{error, fmt};

use equivalent::Equivalent;

pub use self::iter::{IntoIter, Iter, IterMut, Keys, Values};
pub use self::many::GetMany;
use self::raw::Raw;
#[cfg(feature = "rayon")]
pub use self::rayon::ParIter;
use crate::RandomState;
use crate::collection::{Pair, map_traits};

/// A hash map that only grows, and so lends plain references and pays for no reclamation.
///
/// It is a tree of arrays. The capacity sizes the root, which has 256 links by default. Keys that
/// share a link go into a deeper array of 2<sup>expansion rate</sup> links, 8 by default. Nothing is
/// ever rehashed or moved, so the capacity is no limit: too small a one costs a step for each level.
///
/// Most lookups of a present key skip the tree, through a flat table of shortcuts that grows with the
/// map. Insertions and lookups of absent keys always walk it, so a capacity speeds those up the most.
///
/// # Progress
///
/// Every method is wait-free, except the constructors. A lookup tries at most 48 shortcuts, and then
/// reads one link on each of at most 1 + [`max_depth`](Self::max_depth) levels. An insertion tries at
/// most two exchanges on each level, and copies at most 96 shortcuts to a larger table.
/// Keys whose hashes are equal in all 64 bits add a step each; for an insertion, that includes those
/// that rivals add meanwhile. The operations on one key are linearizable.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// let hits = waitless_containers::InsertOnlyMap::new();
/// std::thread::scope(|scope| {
///     for page in ["home", "help", "home"] {
///         let hits = &hits;
///         scope.spawn(move || hits.get_or_insert_with(page, AtomicU32::default).fetch_add(1, Relaxed));
///     }
/// });
/// let home: &AtomicU32 = hits.get("home").unwrap();
/// assert_eq!((home.load(Relaxed), hits.len()), (2, 2));
/// ```
#[doc(alias = "HashMapNoDelete")]
pub struct InsertOnlyMap<K, V, S = RandomState> {
    raw: Raw<K, V>,
    hasher: S,
}

impl<K, V, S> InsertOnlyMap<K, V, S> {
    /// The number of entries. It may miss those being inserted right now. Wait-free, in one step for
    /// each thread.
    #[doc(alias = "size")]
    pub fn len(&self) -> usize {
        self.raw.trie.len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The hasher. Wait-free.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The entries, in no particular order. Each one inserted before this call is seen exactly once,
    /// and none twice. Wait-free: a whole pass reads each link once.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(self.raw.trie.iter())
    }

    /// Every key, with its value to change. No other thread can be using the map, so it waits for none.
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut::new(&mut self.raw)
    }

    /// The keys, as [`iter`](Self::iter) finds them. Wait-free.
    pub fn keys(&self) -> Keys<'_, K, V> {
        Keys(self.iter())
    }

    /// The values, as [`iter`](Self::iter) finds them. Wait-free.
    pub fn values(&self) -> Values<'_, K, V> {
        Values(self.iter())
    }

    /// The deepest level that the tree can reach, at which a hash has been used up. The root is
    /// level 0. Wait-free.
    pub fn max_depth(&self) -> usize {
        self.raw.trie.shape.max_depth()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> InsertOnlyMap<K, V, S> {
    /// The value of `key`. Wait-free.
    #[inline]
    #[doc(alias = "at")]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<&V> {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// The stored key that equals `key`, and its value. Wait-free.
    #[inline]
    pub fn get_key_value<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<(&K, &V)> {
        let entry = self.raw.find(self.hasher.hash_one(key), |stored| key.equivalent(stored));
        entry.map(|(key, value)| (key, value))
    }

    /// The value of `key`, to change. No other thread can be using the map, so it waits for none.
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        self.raw.find_mut(self.hasher.hash_one(key), |stored| key.equivalent(stored))
    }

    /// Whether `key` is present. Wait-free.
    #[inline]
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// Adds an entry if `key` is absent, and returns its value. Wait-free.
    ///
    /// # Errors
    ///
    /// If the key is present: `value` comes back, with the value that is there.
    ///
    /// # Examples
    ///
    /// ```
    /// let ports = waitless_containers::InsertOnlyMap::new();
    /// assert_eq!(ports.try_insert("http", 80), Ok(&80));
    /// let refused = ports.try_insert("http", 8080).unwrap_err();
    /// assert_eq!((refused.current, refused.value), (&80, 8080));
    /// ```
    #[doc(alias = "insert")]
    pub fn try_insert(&self, key: K, value: V) -> Result<&V, OccupiedError<'_, V>> {
        self.link(self.hasher.hash_one(&key), key, value)
    }

    /// The value of `key`, which `create` makes if there is none. Wait-free.
    ///
    /// Callers that race on an absent key may each run `create`. They all get the one winner, and the
    /// other values are dropped.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, create: impl FnOnce() -> V) -> &V {
        let hash = self.hasher.hash_one(&key);
        match self.raw.find(hash, |stored| *stored == key) {
            Some((_, value)) => value,
            None => self.link(hash, key, create()).unwrap_or_else(|lost| lost.current),
        }
    }

    /// The value of `key`, which is `value` if there was none. Wait-free.
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> &V {
        self.get_or_insert_with(key, || value)
    }

    /// The value of `key`, which is the default if there was none. Wait-free.
    #[inline]
    pub fn get_or_default(&self, key: K) -> &V
    where
        V: Default,
    {
        self.get_or_insert_with(key, V::default)
    }

    /// [`get_or_insert_with`](Self::get_or_insert_with), which makes an owned key only if there is no
    /// entry. Wait-free.
    #[inline]
    pub fn get_or_insert_borrowed<Q>(&self, key: &Q, create: impl FnOnce() -> V) -> &V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.get(key).unwrap_or_else(|| {
            self.try_insert(key.to_owned().into(), create()).unwrap_or_else(|lost| lost.current)
        })
    }

    /// The index of the link that leads to `key` in the array at `depth`, for diagnosis. It is `None`
    /// if the key's path does not go that deep at present. Wait-free.
    #[doc(alias = "get_position", alias = "print_key")]
    pub fn position<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        depth: usize,
    ) -> Option<usize> {
        self.raw.trie.position(self.hasher.hash_one(key), depth)
    }

    fn link(&self, hash: u64, key: K, value: V) -> Result<&V, OccupiedError<'_, V>> {
        self.raw
            .insert(hash, (key, value))
            .map_err(|(current, (_, value))| OccupiedError { current, value })
    }

    fn put(&self, (key, value): (K, V)) {
        self.get_or_insert_with(key, || value);
    }
}

impl<K, V> Pair<K, V> for (&K, &V) {
    fn pair(&self) -> (&K, &V) {
        *self
    }
}

map_traits!(InsertOnlyMap, "Of entries with equal keys, the first stays.");
#[cfg(feature = "serde")]
crate::collection::serde::map_traits!(InsertOnlyMap, "Wait-free for each entry.");

/// [`try_insert`](InsertOnlyMap::try_insert) found the key present.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OccupiedError<'a, V> {
    /// The value that is there.
    pub current: &'a V,
    /// The value that was not inserted.
    pub value: V,
}

impl<V> fmt::Display for OccupiedError<'_, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<V: fmt::Debug> error::Error for OccupiedError<'_, V> {}
