//! Parallel iteration, which cuts the hashes into ranges.

use std::fmt;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{HashMap, Ref};
use crate::collection::rayon::{parallel_traits, ranges};
use crate::line_table::{RawMap, Route, Walk};

/// The entries of a map, in parallel. It sees what [`HashMap::iter`] would, and blocks until rayon's
/// threads have finished. It holds up no writer.
///
/// ```
/// use rayon::prelude::*;
///
/// let squares: waitless_containers::HashMap<u64, u64> =
///     (1..=100_u64).into_par_iter().map(|n| (n, n * n)).collect();
/// assert_eq!(squares.par_iter().map(|square| *square).sum::<u64>(), 338_350);
/// ```
pub struct ParIter<'a, K, V>(&'a RawMap<K, V>);

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for ParIter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        let route = Route::of(self.0);
        ranges(route.bits.into(), self.0.len())
            .flat_map_iter(|turns| Walk::part(self.0, route, turns).map(Ref::lent))
            .drive_unindexed(consumer)
    }
}

impl<K, V> fmt::Debug for ParIter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParIter").finish_non_exhaustive()
    }
}

impl<'a, K: Send + Sync, V: Send + Sync, S> IntoParallelIterator for &'a HashMap<K, V, S> {
    type Item = Ref<'a, K, V>;
    type Iter = ParIter<'a, K, V>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(&self.raw)
    }
}

parallel_traits!(HashMap<K, V>, (K, V));
