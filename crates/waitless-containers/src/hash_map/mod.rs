//! A wait-free hash map.

mod access;
mod build;
mod exclusive;
mod guards;
mod iter;
mod many;
mod modify;
#[cfg(feature = "rayon")]
mod rayon;
mod results;
mod room;
#[cfg(feature = "serde")]
mod serde;
mod traits;

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;
pub use waitless_reclaim::hp::Mapped;

pub use self::guards::{Accessor, Ref};
pub use self::iter::{IntoIter, Iter, IterMut, KeyRef, Keys};
#[cfg(feature = "rayon")]
pub use self::rayon::ParIter;
pub use self::results::{Change, Computed, OccupiedError, TryRemoveError};
use crate::RandomState;
use crate::line_table::{Held, RawMap, ShortHash};

/// A hash map in which no thread ever waits for another, and no lookup, insertion or removal can be starved.
///
/// Every method takes `&self`, and there is no guard to pin. Entries are lent as [`Ref`]s, which
/// block nothing: hold any number, for as long as you like, while you write to the same map.
///
/// # Memory
///
/// The table grows and shrinks a few lines at a time, as a side job of other operations. A replaced
/// or removed entry is dropped once its guards are gone: by that write or a later one of the same
/// thread, or by [`reclaim`](Self::reclaim). Lookups drop nothing, and a write drops at most four
/// entries, and one more with its result. See [when a value is dropped](waitless_reclaim::hp#when-a-value-is-dropped), what bounds
/// the bytes that wait, and [`Builder::garbage_limit`](crate::Builder::garbage_limit).
///
/// When the map's own `drop` returns, every key and value that it ever held has been dropped exactly
/// once, forgotten guards or not.
///
/// # Progress
///
/// The operations on one key are linearizable, and wait-free unless they say otherwise: during a
/// resize, on one contended key, and with reclamation included. With *T* threads a search or a change
/// makes at most 4 + 10*T*² attempts, each of constant work plus a step for every key with the same hash,
/// and no operation needs more than two of those. Constructors are not wait-free.
///
/// # Panics in your code
///
/// A panic in `Hash`, `Eq` or a closure reaches the caller, and that operation has no effect. That
/// holds even if a helping thread ran the `Eq`. A panic in the `Drop` of an entry that had left the
/// map goes no further than the panic hook; one in a value that your own call made and then lost a race
/// with reaches you.
///
/// # Examples
///
/// ```
/// let ages = waitless_containers::HashMap::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| ages.insert(String::from("ada"), 36));
///     scope.spawn(|| ages.insert(String::from("alan"), 41));
/// });
/// let ada = ages.get("ada").unwrap();
/// ages.remove("ada");
/// assert_eq!((ada.key().as_str(), *ada, ages.len()), ("ada", 36, 1));
/// ```
#[doc = include_str!("misuse.md")]
#[repr(C)]
pub struct HashMap<K, V, S = RandomState> {
    // First, so that one register holds the address of both.
    raw: RawMap<K, V>,
    // Next to the root, so that they share a cache line.
    hasher: S,
}

impl<K, V, S> HashMap<K, V, S> {
    /// The number of entries. It counts every entry that is present throughout the call, and is too
    /// high by at most the attempts to change the map that overlap it. Wait-free, in one step for each live
    /// thread that has written to the map; the first call after a thread starts or exits also takes one
    /// for each that has gone.
    #[doc(alias = "size")]
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Whether [`len`](Self::len) is zero, so never while some entry is present throughout. Wait-free.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The entries, in an order that is arbitrary, and the same for as long as the map does not change.
    ///
    /// A key that is present throughout is seen exactly once, whatever is written or resized
    /// meanwhile. No key is seen twice. Entries that share a line of the table may be read together, so
    /// one that it yields may just have been replaced or removed. Those are all that an iterator keeps
    /// alive while it waits, and they are few unless many keys have one hash.
    ///
    /// # Progress
    ///
    /// Wait-free for each line of the table that it passes. If the table is still far too large for
    /// its entries, this call first shrinks it, in steps that grow with its size.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.raw)
    }

    /// The keys, as [`iter`](Self::iter) finds them.
    pub fn keys(&self) -> Keys<'_, K, V> {
        Keys(self.iter())
    }

    /// The values. A [`Ref`] derefs to its value, so this is [`iter`](Self::iter) by another name.
    pub fn values(&self) -> Iter<'_, K, V> {
        self.iter()
    }

    /// Drops now every replaced or removed entry that no guard holds, whichever thread took it out,
    /// and finishes any resize.
    ///
    /// # Progress
    ///
    /// It never waits for another thread, so it passes over what one has in hand at that moment, in a
    /// write or in a `reclaim` of its own. Its work grows with the garbage, and with the resize.
    pub fn reclaim(&self) {
        self.raw.reclaim();
    }

    /// The deepest level that [`position`](Self::position) describes. The layout is flat, so this is
    /// the same for every map.
    pub fn max_depth(&self) -> usize {
        2
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> HashMap<K, V, S> {
    #[inline(always)]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> ShortHash {
        self.raw.mix(self.hasher.hash_one(key))
    }

    /// The result of a write that has taken `entry` out.
    #[inline(always)]
    fn old(&self, entry: Held<K, V>) -> Ref<'_, K, V> {
        Ref::lent(self.raw.lend_old(entry))
    }

    /// The entry of `key`. Wait-free.
    #[inline(always)]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        self.raw.get(self.hash(key), move |other| key.equivalent(other)).map(Ref::lent)
    }

    /// The entries of `keys`, in the same order. Each lookup is wait-free, and takes effect on its own
    /// when the iterator yields it.
    ///
    /// It takes up to 16 keys ahead and fetches their memory together, which in a map too large for
    /// the processor's cache is much faster than one [`get`](Self::get) after another.
    ///
    /// # Examples
    ///
    /// ```
    /// let ages = waitless_containers::HashMap::from([("ada", 36), ("alan", 41)]);
    /// let found = ages.get_many(["alan", "grace"]).map(|age| age.map(|age| *age));
    /// assert!(found.eq([Some(41), None]));
    /// ```
    #[inline]
    pub fn get_many<'k, Q: Hash + Equivalent<K> + ?Sized + 'k>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<Ref<'_, K, V>>> {
        many::Many { map: self, keys: crate::collection::Ahead::new(keys.into_iter()) }
    }

    /// Whether `key` is present. Wait-free.
    #[inline]
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// Sets the entry of `key`, and returns the one that it replaces. Wait-free.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        self.raw.insert(self.hash(&key), key, value).map(Ref::lent)
    }

    /// Adds an entry if `key` is absent, and returns it. Wait-free.
    ///
    /// # Errors
    ///
    /// If the key is present: `value` comes back, with the entry that is there.
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        let inserted = self.raw.try_insert(self.hash(&key), key, value);
        inserted
            .map(Ref::new)
            .map_err(|(current, value)| OccupiedError { current: Ref::new(current), value })
    }

    /// The entry of `key`, which `create` makes if there is none. Wait-free.
    ///
    /// Callers that race on an absent key may each run `create`. They all get the one winner, and the
    /// other values are dropped.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, create: impl FnOnce() -> V) -> Ref<'_, K, V> {
        let hash = self.hash(&key);
        let Some(present) = self.raw.get(hash, |other| *other == key) else {
            return self.insert_or_get(hash, key, create());
        };
        // A panic in a destructor leaks a result that is on its way out, so these go first.
        drop((key, create));
        Ref::lent(present)
    }

    /// The entry of `key`, which gets `value` if there is none. Wait-free.
    #[inline]
    #[doc(alias = "or_insert")]
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.get_or_insert_with(key, || value)
    }

    /// The entry of `key`, which gets the default value if there is none. Wait-free.
    #[inline]
    #[doc(alias = "or_default")]
    pub fn get_or_default(&self, key: K) -> Ref<'_, K, V>
    where
        V: Default,
    {
        self.get_or_insert_with(key, V::default)
    }

    /// [`get_or_insert_with`](Self::get_or_insert_with), which makes an owned key only if there is no
    /// entry. Wait-free.
    ///
    /// # Examples
    ///
    /// ```
    /// let lengths = waitless_containers::HashMap::<String, usize>::new();
    /// assert_eq!(*lengths.get_or_insert_borrowed("ada", || 3), 3);
    /// assert_eq!(*lengths.get_or_insert_borrowed("ada", || unreachable!()), 3);
    /// ```
    #[inline]
    #[doc(alias = "entry_ref")]
    pub fn get_or_insert_borrowed<Q>(&self, key: &Q, create: impl FnOnce() -> V) -> Ref<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.get(key).unwrap_or_else(|| {
            let key: K = key.to_owned().into();
            self.insert_or_get(self.hash(&key), key, create())
        })
    }

    #[inline(never)]
    fn insert_or_get(&self, hash: ShortHash, key: K, value: V) -> Ref<'_, K, V> {
        Ref::new(self.raw.try_insert(hash, key, value).unwrap_or_else(|(winner, _ours)| winner))
    }

    /// Removes the entry of `key`, whoever holds it, and returns it. Wait-free.
    #[inline]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        self.raw.remove(self.hash(key), move |other| key.equivalent(other)).map(Ref::lent)
    }

    /// Where `key` lives at present, for diagnosis. Lock-free.
    ///
    /// | `depth` | Position | `None` if |
    /// |---|---|---|
    /// | 0 | its line of the table | never |
    /// | 1 | its slot among the line's seven | it is absent, and no slot is kept for its hash |
    /// | 2 | its rank among the keys that share the slot | it is absent |
    #[doc(alias = "get_position", alias = "print_key")]
    pub fn position<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        depth: usize,
    ) -> Option<usize> {
        *self.raw.position(self.hash(key), |other| key.equivalent(other)).get(depth)?
    }
}
