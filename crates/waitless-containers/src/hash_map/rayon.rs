//! Parallel iteration, which cuts the hashes into ranges.

use std::ops::Range;
use std::{fmt, iter};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{HashMap, Ref};
use crate::collection::rayon::{parallel_traits, ranges};
use crate::raw::{Hash36, RawMap};

/// Ranges are cut by this many of a hash's leading bits.
const PREFIX_BITS: u32 = 28;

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

/// The entries whose hashes start with one of `prefixes`. A key's hash never changes, so it belongs
/// to one range however the table is resized.
fn entries<K, V>(
    map: &RawMap<K, V>,
    prefixes: Range<usize>,
) -> impl Iterator<Item = Ref<'_, K, V>> {
    let first_with = |prefix| Hash36::first_with(prefix as u64, PREFIX_BITS);
    let (mut next, end) = (first_with(prefixes.start), first_with(prefixes.end));
    let inside = move |hash: &Hash36| end.is_none_or(|end| *hash < end);
    let lines = iter::from_fn(move || {
        let batch = map.batch(next.filter(inside)?);
        next = batch.next;
        Some(batch.entries)
    });
    lines.flatten().filter(move |held| inside(&held.hash())).map(Ref::new)
}

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for ParIter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        ranges(PREFIX_BITS, self.0.len())
            .flat_map_iter(|prefixes| entries(self.0, prefixes))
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
