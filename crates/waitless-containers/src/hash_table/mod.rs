//! An insert-only hash table whose keys and values live in an arena.

mod key;
mod shelves;
mod stored;

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::{fmt, mem};

use equivalent::Equivalent;
use waitless_reclaim::Arena;

pub use self::key::Key;
use self::shelves::Shelves;
use self::stored::Stored;
use crate::RandomState;
use crate::trie::{self, Shape, Trie};

type Entry<'a, K, V> = (Stored<'a, K>, Stored<'a, V>);

/// A hash table that many threads fill at once, with one call that gets or creates. Nothing is ever
/// removed or moved, so it hands out plain references.
///
/// `K` is the borrowed form of the key, such as `str` or `[u8]`, or any `Clone` type. It is copied
/// into the arena only when its entry is created. The table drops its keys and values.
///
/// The first level has 2<sup>`BITS`</sup> links, for `BITS` up to 28, and is allocated on first
/// use. Keys that share a link go into a tree that branches 8 ways, so too small a `BITS` costs a
/// step for each 8-fold of overload. About four links for each key is fastest.
///
/// # Progress
///
/// Every method is wait-free. A lookup reads one link on each of at most `1 + (64 - BITS) / 3`
/// levels, rounded up, and creation tries at most two exchanges on each. Keys whose hashes are equal
/// in all 64 bits add a step each; for creation, that includes those that rivals add meanwhile.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use waitless_containers::{Arena, HashTable};
///
/// let arena = Arena::new();
/// let counts: HashTable<str, AtomicU32, 8> = HashTable::new_in(&arena);
/// for word in "to be or not to be".split(' ') {
///     counts.get_or_default(word).fetch_add(1, Relaxed);
/// }
/// assert_eq!(counts.get("be").map(|count| count.load(Relaxed)), Some(2));
/// assert_eq!(counts.len(), 4);
/// ```
#[doc(alias = "hash_table", alias = "text_render", alias = "operator<<")]
pub struct HashTable<'a, K: ?Sized, V, const BITS: usize = 16, S = RandomState> {
    trie: Trie<Entry<'a, K, V>, &'a Arena>,
    shelves: Shelves,
    hasher: S,
}

impl<'a, K: ?Sized, V, const BITS: usize> HashTable<'a, K, V, BITS> {
    /// An empty table in `arena`, with a randomly keyed hasher.
    pub fn new_in(arena: &'a Arena) -> Self {
        Self::with_hasher_in(RandomState::new(), arena)
    }
}

impl<'a, K: ?Sized, V, const BITS: usize, S> HashTable<'a, K, V, BITS, S> {
    const SHAPE: Shape = Shape { root_bits: BITS as u32, array_bits: 3 };

    /// An empty table in `arena` that hashes with `hasher`.
    pub fn with_hasher_in(hasher: S, arena: &'a Arena) -> Self {
        const { assert!(BITS <= 28, "a HashTable's BITS is at most 28") };
        Self { trie: Trie::new(Self::SHAPE, arena), shelves: Shelves::default(), hasher }
    }

    /// The number of keys, in one step per thread. It may miss those being created right now.
    pub fn len(&self) -> usize {
        self.trie.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entries, in no particular order. Each one created before this call is seen exactly once.
    #[doc(alias = "begin", alias = "end")]
    pub fn iter(&self) -> Iter<'_, 'a, K, V> {
        Iter(self.trie.iter())
    }
}

impl<'a, K: Key + ?Sized, V, const BITS: usize, S: BuildHasher> HashTable<'a, K, V, BITS, S> {
    /// The value of `key`, if it has one.
    #[inline]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<&V> {
        let hash = self.hasher.hash_one(key);
        self.find(hash, |stored| key.equivalent(stored))
    }

    /// The value of `key`. If there is none, `create` is handed the arena and makes it.
    ///
    /// Threads that race on a new key may each call `create`. They all get the one winner, and the
    /// other values are dropped.
    #[inline]
    #[doc(alias = "operator[]")]
    pub fn get_or_insert_with(&self, key: &K, create: impl FnOnce(&'a Arena) -> V) -> &V {
        let hash = self.hasher.hash_one(key);
        self.find(hash, |stored| key.same(stored)).unwrap_or_else(|| self.create(hash, key, create))
    }

    /// The value of `key`, which starts as `V::default()`.
    #[inline]
    pub fn get_or_default(&self, key: &K) -> &V
    where
        V: Default,
    {
        self.get_or_insert_with(key, |_| V::default())
    }

    #[inline]
    fn find(&self, hash: u64, is_it: impl Fn(&K) -> bool) -> Option<&V> {
        // SAFETY: the trie was made with this shape.
        let entry = unsafe { self.trie.find_in(Self::SHAPE, hash, |entry| is_it(entry.0.get())) };
        entry.map(|entry| entry.1.get())
    }

    #[inline(never)]
    fn create(&self, hash: u64, key: &K, create: impl FnOnce(&'a Arena) -> V) -> &V {
        let arena = self.trie.memory;
        let (value, room) = (create(arena), self.shelves.room(self.trie.added_here(), arena));
        // SAFETY: the room is fresh, fits a `V`, and is in the arena that we borrow for `'a`.
        let value = unsafe { Stored::new(value, room) };
        // The key goes in last, so that it lies next to its leaf.
        let entry = (Stored::copy(key, arena), value);
        let same = |a: &Entry<'a, K, V>, b: &Entry<'a, K, V>| a.0.get() == b.0.get();
        self.trie.insert(hash, entry, same).unwrap_or_else(|(winner, _ours)| winner).1.get()
    }
}

impl<K: ?Sized, V, const BITS: usize, S> Drop for HashTable<'_, K, V, BITS, S> {
    fn drop(&mut self) {
        if !mem::needs_drop::<K>() && !mem::needs_drop::<V>() {
            // The arena frees the memory, so there is no reason to visit it.
            self.trie.forget();
        }
    }
}

/// Renders one `key->value` line for each entry, sorted by key, so that the text does not depend on
/// the hasher.
impl<K, V, const BITS: usize, S> fmt::Display for HashTable<'_, K, V, BITS, S>
where
    K: fmt::Display + Ord + ?Sized,
    V: fmt::Display,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entries: Vec<(&K, &V)> = self.iter().collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.into_iter().try_for_each(|(key, value)| writeln!(f, "{key}->{value}"))
    }
}

impl<K, V, const BITS: usize, S> fmt::Debug for HashTable<'_, K, V, BITS, S>
where
    K: fmt::Debug + ?Sized,
    V: fmt::Debug,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// The entries of a table, from [`HashTable::iter`]. It is wait-free: a whole pass reads each of the
/// 2<sup>`BITS`</sup> first links, and each link below them, once.
pub struct Iter<'t, 'a, K: ?Sized, V>(trie::Iter<'t, Entry<'a, K, V>>);

impl<'t, K: ?Sized, V> Iterator for Iter<'t, '_, K, V> {
    type Item = (&'t K, &'t V);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|(key, value)| (key.get(), value.get()))
    }
}

impl<K: ?Sized, V> FusedIterator for Iter<'_, '_, K, V> {}

impl<K: ?Sized, V> fmt::Debug for Iter<'_, '_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<'t, 'a, K: ?Sized, V, const BITS: usize, S> IntoIterator for &'t HashTable<'a, K, V, BITS, S> {
    type Item = (&'t K, &'t V);
    type IntoIter = Iter<'t, 'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
