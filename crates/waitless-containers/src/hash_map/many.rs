//! Lookups in batches.

use std::hash::{BuildHasher, Hash};
use std::iter::Fuse;
use std::ops::Range;

use equivalent::Equivalent;

use super::{HashMap, Ref};
use crate::raw::ShortHash;

/// About as many cache misses as a core can have under way.
const BATCH: usize = 16;

/// See [`HashMap::get_many`].
pub(super) struct Many<'a, 'k, K, V, S, Q: ?Sized, I> {
    map: &'a HashMap<K, V, S>,
    rest: Fuse<I>,
    keys: [Option<&'k Q>; BATCH],
    hashes: [ShortHash; BATCH],
    /// The part of the batch that has not been looked up.
    ready: Range<usize>,
}

impl<'a, 'k, K, V, S, Q, I> Many<'a, 'k, K, V, S, Q, I>
where
    K: Hash + Eq,
    S: BuildHasher,
    Q: Hash + ?Sized,
    I: Iterator<Item = &'k Q>,
{
    #[inline]
    pub(super) fn new(map: &'a HashMap<K, V, S>, keys: I) -> Self {
        Self {
            map,
            rest: keys.fuse(),
            keys: [None; BATCH],
            hashes: Default::default(),
            ready: 0..0,
        }
    }

    fn refill(&mut self) {
        let mut len = 0;
        while len < BATCH
            && let Some(key) = self.rest.next()
        {
            (self.keys[len], self.hashes[len]) = (Some(key), self.map.hash(key));
            len += 1;
        }
        self.ready = 0..len;
        if len > 1 {
            self.map.raw.prefetch(&self.hashes[..len]);
        }
    }
}

impl<'a, 'k, K, V, S, Q, I> Iterator for Many<'a, 'k, K, V, S, Q, I>
where
    K: Hash + Eq,
    S: BuildHasher,
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'k Q>,
{
    type Item = Option<Ref<'a, K, V>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            self.refill();
        }
        let at = self.ready.next()? % BATCH;
        let key = self.keys[at]?;
        Some(self.map.raw.get(self.hashes[at], move |other| key.equivalent(other)).map(Ref::lent))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let ((least, most), ready) = (self.rest.size_hint(), self.ready.len());
        (least.saturating_add(ready), most.and_then(|most| most.checked_add(ready)))
    }
}
