//! Iterators over an array.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use super::DynamicArray;
use crate::memory::{Heap, Memory};

/// The finished elements of an array, from [`DynamicArray::iter`]. Each step is wait-free.
pub struct Iter<'a, T, M: Memory = Heap> {
    array: &'a DynamicArray<T, M>,
    indices: Range<usize>,
}

impl<'a, T, M: Memory> Iter<'a, T, M> {
    pub(super) fn new(array: &'a DynamicArray<T, M>) -> Self {
        Self { array, indices: 0..array.len() }
    }
}

impl<'a, T, M: Memory> Iterator for Iter<'a, T, M> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.indices.find_map(|index| self.array.get(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.indices.len()))
    }
}

impl<T, M: Memory> DoubleEndedIterator for Iter<'_, T, M> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.indices.by_ref().rev().find_map(|index| self.array.get(index))
    }
}

impl<T, M: Memory> FusedIterator for Iter<'_, T, M> {}

impl<T, M: Memory> Clone for Iter<'_, T, M> {
    fn clone(&self) -> Self {
        Self { array: self.array, indices: self.indices.clone() }
    }
}

impl<T: fmt::Debug, M: Memory> fmt::Debug for Iter<'_, T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

impl<'a, T, M: Memory> IntoIterator for &'a DynamicArray<T, M> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, M>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// The elements of an array, by value.
#[derive(Debug)]
pub struct IntoIter<T, M: Memory = Heap> {
    array: DynamicArray<T, M>,
    indices: Range<usize>,
}

impl<T, M: Memory> Iterator for IntoIter<T, M> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.indices.find_map(|index| self.array.take(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.indices.len()))
    }
}

impl<T, M: Memory> FusedIterator for IntoIter<T, M> {}

impl<T, M: Memory> IntoIterator for DynamicArray<T, M> {
    type Item = T;
    type IntoIter = IntoIter<T, M>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter { indices: 0..self.len(), array: self }
    }
}
