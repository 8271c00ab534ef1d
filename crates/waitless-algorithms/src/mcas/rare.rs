//! A part of an operation that a small one does without.

use std::mem::ManuallyDrop;

/// An `Option<Box<T>>` that costs one comparison to drop while it is empty. The compiler's own drop is
/// a call, which saves every register first.
pub(super) struct Rare<T>(ManuallyDrop<Option<Box<T>>>);

impl<T> Default for Rare<T> {
    #[inline]
    fn default() -> Self {
        Self(ManuallyDrop::new(None))
    }
}

impl<T> Rare<T> {
    #[inline]
    pub(super) fn get(&self) -> Option<&T> {
        self.0.as_deref()
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut T> {
        self.0.as_deref_mut()
    }

    pub(super) fn get_or_default(&mut self) -> &mut T
    where
        T: Default,
    {
        self.0.get_or_insert_default()
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        #[cold]
        #[inline(never)]
        fn free<T>(_: Box<T>) {}

        if self.0.is_some() {
            self.0.take().into_iter().for_each(free);
        }
    }
}

impl<T> Drop for Rare<T> {
    #[inline]
    fn drop(&mut self) {
        self.clear();
    }
}
