//! Iterators over a map.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Deref;

use super::{HashMap, Ref};
use crate::line_table::{Drain, RawMap, Walk, WalkMut};

/// The entries of a map, from [`HashMap::iter`].
pub struct Iter<'a, K, V>(Walk<'a, K, V>);

// SAFETY: it is a shared map and some `Ref`s.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Iter<'_, K, V> {}
// SAFETY: a shared one can do nothing.
unsafe impl<K, V> Sync for Iter<'_, K, V> {}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new(map: &'a RawMap<K, V>) -> Self {
        Self(Walk::new(map))
    }
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref::lent)
    }
}

/// The keys of a map with their values to change, from [`HashMap::iter_mut`].
pub struct IterMut<'a, K, V>(WalkMut<'a, K, V>);

// SAFETY: it stands for a `&K` and a `&mut V` of each entry, and runs no code of theirs.
unsafe impl<K: Sync, V: Send> Send for IterMut<'_, K, V> {}
// SAFETY: a shared one can do nothing.
unsafe impl<K, V> Sync for IterMut<'_, K, V> {}

impl<'a, K, V> IterMut<'a, K, V> {
    pub(super) fn new(map: &'a mut RawMap<K, V>) -> Self {
        Self(WalkMut::new(map))
    }
}

impl<'a, K, V> Iterator for IterMut<'a, K, V> {
    type Item = (&'a K, &'a mut V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

/// A key of a map, from [`HashMap::keys`]. It is a [`Ref`] that derefs to the key.
#[derive(Debug)]
pub struct KeyRef<'a, K, V>(Ref<'a, K, V>);

impl<K, V> Deref for KeyRef<'_, K, V> {
    type Target = K;

    fn deref(&self) -> &K {
        self.0.key()
    }
}

/// The keys of a map, from [`HashMap::keys`].
pub struct Keys<'a, K, V>(pub(super) Iter<'a, K, V>);

impl<'a, K, V> Iterator for Keys<'a, K, V> {
    type Item = KeyRef<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(KeyRef)
    }
}

/// The entries of a map, by value.
pub struct IntoIter<K, V> {
    drain: Drain<K, V>,
    len: usize,
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.drain.next().inspect(|_| self.len -= 1)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

macro_rules! opaque_and_fused {
    ($($name:ident<$($life:lifetime,)? K, V>),*) => {$(
        impl<K, V> FusedIterator for $name<$($life,)? K, V> {}

        impl<K, V> fmt::Debug for $name<$($life,)? K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_and_fused!(Iter<'_, K, V>, IterMut<'_, K, V>, Keys<'_, K, V>, IntoIter<K, V>);

impl<'a, K, V, S> IntoIterator for &'a HashMap<K, V, S> {
    type Item = Ref<'a, K, V>;
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut HashMap<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V, S> IntoIterator for HashMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(mut self) -> Self::IntoIter {
        IntoIter { len: self.raw.len(), drain: self.raw.drain() }
    }
}
