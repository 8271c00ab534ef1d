//! The standard traits of an array.

use std::fmt;
use std::ops::Index;

use super::DynamicArray;
use crate::memory::Memory;

impl<T> Default for DynamicArray<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: fmt::Debug, M: Memory> fmt::Debug for DynamicArray<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().fmt(f)
    }
}

/// The clone has the finished elements, without the gaps, and the same growth and memory.
impl<T: Clone, M: Memory> Clone for DynamicArray<T, M> {
    fn clone(&self) -> Self {
        let mut copy = Self::build(self.growth(), self.chunks.memory);
        copy.extend(self.iter().cloned());
        copy
    }
}

impl<T: PartialEq, M: Memory, N: Memory> PartialEq<DynamicArray<T, N>> for DynamicArray<T, M> {
    fn eq(&self, other: &DynamicArray<T, N>) -> bool {
        self.iter().eq(other)
    }
}

impl<T: Eq, M: Memory> Eq for DynamicArray<T, M> {}

/// Panics where [`DynamicArray::get`] gives `None`.
impl<T, M: Memory> Index<usize> for DynamicArray<T, M> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, index: usize) -> &T {
        match self.get(index) {
            Some(element) => element,
            None => panic!("no finished element at index {index}: the length is {}", self.len()),
        }
    }
}

impl<T, M: Memory> Extend<T> for DynamicArray<T, M> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, elements: I) {
        elements.into_iter().for_each(|element| _ = self.push(element));
    }
}

impl<T> FromIterator<T> for DynamicArray<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut array = Self::new();
        array.extend(elements);
        array
    }
}
