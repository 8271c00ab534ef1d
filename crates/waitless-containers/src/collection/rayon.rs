//! What the collections' parallel traits share.

use std::ops::Range;

use rayon::prelude::*;

/// `0..2^bits`, in as many pieces as rayon's threads ask for, down to about one for each of the
/// `len` entries that are spread over it. `len` only tunes the cuts, so it need not be exact.
pub(crate) fn ranges(bits: u32, len: usize) -> impl ParallelIterator<Item = Range<usize>> {
    let whole = 1_usize << bits;
    let smallest = (whole / len.max(1)).max(1);
    rayon::iter::split(0..whole, move |range| {
        if range.len() <= smallest {
            return (range, None);
        }
        let middle = range.start + range.len() / 2;
        (range.start..middle, Some(middle..range.end))
    })
}

/// The traits that fill a collection in parallel, and that take it apart.
macro_rules! parallel_traits {
    ($name:ident<$key:ident $(, $value:ident)?>, $item:ty) => {
        const _: () = {
            use std::hash::{BuildHasher, Hash};

            use ::rayon::prelude::*;

            /// Rayon's threads insert straight into the collection, each item wait-free, and the
            /// call blocks until they finish. Of items with equal keys, any one may stay.
            impl<$key, $($value,)? S> ParallelExtend<$item> for &$name<$key, $($value,)? S>
            where
                $key: Hash + Eq + Send + Sync,
                $($value: Send + Sync,)?
                S: BuildHasher + Sync,
            {
                fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                    items.into_par_iter().for_each(|item| self.put(item));
                }
            }

            /// Blocks until rayon's threads finish. Of items with equal keys, any one may stay.
            impl<$key, $($value,)? S> ParallelExtend<$item> for $name<$key, $($value,)? S>
            where
                $key: Hash + Eq + Send + Sync,
                $($value: Send + Sync,)?
                S: BuildHasher + Sync,
            {
                fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                    (&*self).par_extend(items);
                }
            }

            /// Blocks until rayon's threads finish. Of items with equal keys, any one may stay.
            impl<$key, $($value,)? S> FromParallelIterator<$item> for $name<$key, $($value,)? S>
            where
                $key: Hash + Eq + Send + Sync,
                $($value: Send + Sync,)?
                S: BuildHasher + Default + Sync,
            {
                fn from_par_iter<I: IntoParallelIterator<Item = $item>>(items: I) -> Self {
                    let mut collection = Self::default();
                    collection.par_extend(items);
                    collection
                }
            }

            /// The calling thread first moves the items into a vector, which rayon then splits.
            impl<$key: Send, $($value: Send,)? S> IntoParallelIterator
                for $name<$key, $($value,)? S>
            {
                type Item = $item;
                type Iter = <Vec<$item> as IntoParallelIterator>::Iter;

                fn into_par_iter(self) -> Self::Iter {
                    Vec::from_iter(self).into_par_iter()
                }
            }
        };
    };
}

pub(crate) use parallel_traits;
