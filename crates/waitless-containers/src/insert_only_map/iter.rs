//! Iterators over an insert-only map.

use std::marker::PhantomData;

use super::InsertOnlyMap;
use super::raw::{Entries, Raw};
use super::store::Entry;
use crate::collection::iterator;
use crate::trie;

/// The entries of a map, from [`InsertOnlyMap::iter`].
pub struct Iter<'a, K, V>(pub(super) trie::Iter<'a, Entry<(K, V)>>);

/// The keys of a map with their values to change, from [`InsertOnlyMap::iter_mut`].
pub struct IterMut<'a, K, V>(trie::Iter<'a, Entry<(K, V)>>, PhantomData<&'a mut V>);

// SAFETY: it stands for a `&K` and a `&mut V` of each entry.
unsafe impl<K: Sync, V: Send> Send for IterMut<'_, K, V> {}

impl<'a, K, V> IterMut<'a, K, V> {
    pub(super) fn new(map: &'a mut Raw<K, V>) -> Self {
        Self(map.trie.iter(), PhantomData)
    }
}

/// The keys of a map, from [`InsertOnlyMap::keys`].
pub struct Keys<'a, K, V>(pub(super) Iter<'a, K, V>);

/// The values of a map, from [`InsertOnlyMap::values`].
pub struct Values<'a, K, V>(pub(super) Iter<'a, K, V>);

/// The entries of a map, by value.
pub struct IntoIter<K, V>(Entries<K, V>);

iterator!(Iter<'a, K, V> => (&'a K, &'a V), |entry| { let (key, value) = entry.get(); (key, value) });
iterator!(IterMut<'a, K, V> => (&'a K, &'a mut V), |entry| {
    // SAFETY: the map is borrowed by us alone, and no entry comes twice.
    let (key, value) = unsafe { entry.get_mut() };
    (&*key, value)
});
iterator!(Keys<'a, K, V> => &'a K, |(key, _)| key);
iterator!(Values<'a, K, V> => &'a V, |(_, value)| value);
iterator!(IntoIter<K, V> => (K, V), std::convert::identity);

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<'a, K, V, S> IntoIterator for &'a InsertOnlyMap<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut InsertOnlyMap<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V, S> IntoIterator for InsertOnlyMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.raw.into_entries())
    }
}
