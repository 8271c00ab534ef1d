//! Iterators over a set.

use super::{HashSet, Ref};
use crate::collection::iterator;
use crate::hash_map;

/// The items of a set, from [`HashSet::iter`].
pub struct Iter<'a, T>(pub(super) hash_map::Iter<'a, T, ()>);

/// The items of a set, by value.
pub struct IntoIter<T>(hash_map::IntoIter<T, ()>);

iterator!(Iter<'a, T> => Ref<'a, T>, Ref);
iterator!(IntoIter<T> => T, |(item, ())| item);

impl<T> ExactSizeIterator for IntoIter<T> {}

impl<'a, T, S> IntoIterator for &'a HashSet<T, S> {
    type Item = Ref<'a, T>;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, S> IntoIterator for HashSet<T, S> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.map.into_iter())
    }
}
