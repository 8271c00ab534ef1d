//! Parallel iteration over a set.

use std::fmt;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{HashSet, Ref};
use crate::collection::rayon::parallel_traits;
use crate::hash_map;

/// The items of a set, in parallel. It sees what [`HashSet::iter`] would, and blocks until rayon's
/// threads have finished. It holds up no writer.
pub struct ParIter<'a, T>(hash_map::ParIter<'a, T, ()>);

impl<'a, T: Send + Sync> ParallelIterator for ParIter<'a, T> {
    type Item = Ref<'a, T>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(Ref).drive_unindexed(consumer)
    }
}

impl<T> fmt::Debug for ParIter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<'a, T: Send + Sync, S> IntoParallelIterator for &'a HashSet<T, S> {
    type Item = Ref<'a, T>;
    type Iter = ParIter<'a, T>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(self.map.par_iter())
    }
}

parallel_traits!(HashSet<T>, T);
