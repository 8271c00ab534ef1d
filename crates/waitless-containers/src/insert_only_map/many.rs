//! Looking up many keys, so that their cache misses overlap.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::{Fuse, FusedIterator};
use std::ops::Range;

use equivalent::Equivalent;

use super::InsertOnlyMap;

/// How many keys are taken at a time: about as many misses as a core can have under way.
const BATCH: usize = 16;

impl<K: Hash + Eq, V, S: BuildHasher> InsertOnlyMap<K, V, S> {
    /// The value of each of `keys`, in the same order. In a map too large for the cache it is faster
    /// than a [`get`](Self::get) for each, because it fetches the memory of several keys at once.
    ///
    /// It takes up to 16 keys from `keys` ahead of the results.
    ///
    /// # Progress
    ///
    /// Each lookup is wait-free, and takes effect on its own, in the call to `next` that returns it.
    ///
    /// # Examples
    ///
    /// ```
    /// let ports = waitless_containers::InsertOnlyMap::from([("http", 80), ("ssh", 22)]);
    /// let found: Vec<_> = ports.get_many(&["ssh", "gopher", "http"]).collect();
    /// assert_eq!(found, [Some(&22), None, Some(&80)]);
    /// ```
    #[inline]
    pub fn get_many<'k, Q, I>(&self, keys: I) -> GetMany<'_, K, V, S, I::IntoIter>
    where
        Q: Hash + Equivalent<K> + ?Sized + 'k,
        I: IntoIterator<Item = &'k Q>,
    {
        GetMany { map: self, keys: keys.into_iter().fuse(), batch: [None; BATCH], waiting: 0..0 }
    }
}

/// The value of each of some keys, from [`InsertOnlyMap::get_many`].
#[must_use = "it looks nothing up until it is iterated"]
pub struct GetMany<'a, K, V, S, I: Iterator> {
    map: &'a InsertOnlyMap<K, V, S>,
    keys: Fuse<I>,
    /// Keys that have been taken, with their hashes.
    batch: [Option<(I::Item, u64)>; BATCH],
    /// The part of `batch` that is still to be looked up.
    waiting: Range<usize>,
}

impl<'k, K, V, S, Q, I> GetMany<'_, K, V, S, I>
where
    S: BuildHasher,
    Q: Hash + ?Sized + 'k,
    I: Iterator<Item = &'k Q>,
{
    /// Takes the next batch of keys, and starts to fetch their lines and then their entries.
    #[inline]
    fn refill(&mut self) {
        let InsertOnlyMap { raw, hasher } = self.map;
        let mut taken = 0;
        for (room, key) in self.batch.iter_mut().zip(&mut self.keys) {
            let hash = hasher.hash_one(key);
            raw.prefetch_line(hash);
            *room = Some((key, hash));
            taken += 1;
        }
        self.waiting = 0..taken;
        self.batch[..taken].iter().flatten().for_each(|&(_, hash)| raw.prefetch_entry(hash));
    }
}

impl<'a, 'k, K, V, S, Q, I> Iterator for GetMany<'a, K, V, S, I>
where
    S: BuildHasher,
    Q: Hash + Equivalent<K> + ?Sized + 'k,
    I: Iterator<Item = &'k Q>,
{
    type Item = Option<&'a V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.waiting.is_empty() {
            self.refill();
        }
        let (key, hash) = self.batch[self.waiting.next()?]?;
        let entry = self.map.raw.find(hash, |stored| key.equivalent(stored));
        Some(entry.map(|(_, value)| value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let ((least, most), waiting) = (self.keys.size_hint(), self.waiting.len());
        (least.saturating_add(waiting), most.and_then(|most| most.checked_add(waiting)))
    }
}

impl<K, V, S, I: ExactSizeIterator> ExactSizeIterator for GetMany<'_, K, V, S, I> where
    Self: Iterator
{
}

impl<K, V, S, I: Iterator> FusedIterator for GetMany<'_, K, V, S, I> where Self: Iterator {}

impl<K, V, S, I: Iterator> fmt::Debug for GetMany<'_, K, V, S, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GetMany").finish_non_exhaustive()
    }
}
