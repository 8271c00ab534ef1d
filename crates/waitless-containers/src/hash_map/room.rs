//! Asking for room, and giving it back.

use super::HashMap;
use crate::CapacityError;

impl<K, V, S> HashMap<K, V, S> {
    /// How many entries fit before the table next grows. Lock-free.
    pub fn capacity(&self) -> usize {
        self.raw.capacity()
    }

    /// Makes room for `additional` more entries than there are now. The map keeps that room, however
    /// empty it gets, until [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Progress
    ///
    /// Wait-free, in steps that grow with the table. Other threads go on using the map, and take their
    /// usual share of the resize.
    ///
    /// # Panics
    ///
    /// Where [`try_reserve`](Self::try_reserve) gives an error.
    #[track_caller]
    pub fn reserve(&self, additional: usize) {
        if let Err(error) = self.try_reserve(additional) {
            panic!("{error}");
        }
    }

    /// [`reserve`](Self::reserve), for a caller that can do without the room.
    ///
    /// # Errors
    ///
    /// If that would be above 1.2 billion entries, or there is no memory for them. Nothing has changed.
    pub fn try_reserve(&self, additional: usize) -> Result<(), CapacityError> {
        self.raw.reserve(self.len().saturating_add(additional))
    }

    /// Moves the entries to the smallest table that holds them, and ends with
    /// [`reclaim`](Self::reclaim). It gives up the room that was reserved, or asked for at the start.
    ///
    /// A map also shrinks by itself, once it is three quarters empty.
    ///
    /// # Progress
    ///
    /// As for [`reserve`](Self::reserve).
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit();
    }
}
