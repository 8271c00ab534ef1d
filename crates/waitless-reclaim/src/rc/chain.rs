//! A list of elements that has one owner.

use std::iter;

use super::element::Element;

/// A stack, linked through the headers, that owns its elements. Dropping it leaks them.
#[derive(Debug, Default)]
pub(super) struct Chain {
    first: Option<Element>,
    len: usize,
}

impl Chain {
    /// The chain that `into_first` gave up. It takes one step for each element.
    ///
    /// # Safety
    ///
    /// The caller must own the list that starts at `first`.
    pub(super) unsafe fn from_first(first: Element) -> Self {
        // SAFETY: the caller's promise.
        let len = iter::successors(Some(first), |element| unsafe { element.next() }).count();
        Self { first: Some(first), len }
    }

    /// Gives up the elements, which stay linked to the first.
    pub(super) fn into_first(self) -> Option<Element> {
        self.first
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// # Safety
    ///
    /// The caller must own `element`, and gives it up.
    #[inline]
    pub(super) unsafe fn push(&mut self, element: Element) {
        // SAFETY: the caller's promise.
        unsafe { element.set_next(self.first.replace(element)) };
        self.len += 1;
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Element> {
        let first = self.first?;
        // SAFETY: the list is ours.
        self.first = unsafe { first.next() };
        self.len -= 1;
        Some(first)
    }

    /// Moves up to `count` elements here from `other`.
    fn take_from(&mut self, other: &mut Self, count: usize) {
        for element in iter::from_fn(|| other.pop()).take(count) {
            // SAFETY: `other` has given it up.
            unsafe { self.push(element) };
        }
    }

    /// Moves every element of `other` here.
    pub(super) fn append(&mut self, other: &mut Self) {
        self.take_from(other, usize::MAX);
    }

    /// Takes off up to `count` elements.
    pub(super) fn cut(&mut self, count: usize) -> Self {
        let mut part = Self::default();
        part.take_from(self, count);
        part
    }
}
