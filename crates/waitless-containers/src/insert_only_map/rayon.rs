//! Parallel iteration, which cuts the root into ranges of links.

use std::fmt;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::store::Entry;
use super::{InsertOnlyMap, Iter};
use crate::Heap;
use crate::collection::rayon::{parallel_traits, ranges};
use crate::trie::Trie;

/// The entries of a map, in parallel. It sees what [`InsertOnlyMap::iter`] would, and blocks until
/// rayon's threads have finished.
pub struct ParIter<'a, K, V>(&'a Trie<Entry<(K, V)>, Heap>);

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for ParIter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        ranges(self.0.shape.root_bits, self.0.len())
            .flat_map_iter(|links| Iter(self.0.iter_under(links)))
            .drive_unindexed(consumer)
    }
}

impl<K, V> fmt::Debug for ParIter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParIter").finish_non_exhaustive()
    }
}

impl<'a, K: Send + Sync, V: Send + Sync, S> IntoParallelIterator for &'a InsertOnlyMap<K, V, S> {
    type Item = (&'a K, &'a V);
    type Iter = ParIter<'a, K, V>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(&self.raw.trie)
    }
}

parallel_traits!(InsertOnlyMap<K, V>, (K, V));
