//! Making a map.

use super::HashMap;
use crate::raw::RawMap;
use crate::{Builder, CapacityError, RandomState};

impl<K, V> HashMap<K, V> {
    /// An empty map with a randomly keyed hasher. It allocates nothing until the first insertion.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// An empty map with room for `capacity` entries, which it keeps until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    ///
    /// If there is no such room; [`Builder::try_build`] gives an error instead.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::builder().capacity(capacity).build()
    }

    /// Settings for a new map. By default it starts empty, and doubles: an expansion rate of 1.
    pub fn builder() -> Builder<Self> {
        Builder::new(1)
    }
}

impl<K, V, S> HashMap<K, V, S> {
    /// An empty map that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// [`with_capacity`](HashMap::with_capacity) and [`with_hasher`](Self::with_hasher) in one.
    ///
    /// # Panics
    ///
    /// If there is no such room.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        HashMap::builder().capacity(capacity).hasher(hasher).build()
    }

    /// An empty map with the settings of this one.
    pub(super) fn empty_like(&self, hasher: S) -> Self {
        let settings = HashMap::builder().capacity(self.raw.least_capacity());
        let settings = settings.garbage_limit(self.raw.garbage_limit());
        settings.expansion_rate(self.raw.rate().into()).hasher(hasher).build()
    }
}

impl<K, V, S> Builder<HashMap<K, V, RandomState>, S> {
    /// Makes the map.
    ///
    /// # Errors
    ///
    /// If the capacity is above 1.2 billion, or there is no memory for it.
    pub fn try_build(self) -> Result<HashMap<K, V, S>, CapacityError> {
        let raw = RawMap::new(self.capacity, self.expansion_rate, self.garbage_limit)?;
        Ok(HashMap { raw, hasher: self.hasher })
    }

    /// Makes the map.
    ///
    /// # Panics
    ///
    /// Where [`try_build`](Self::try_build) gives an error.
    #[track_caller]
    pub fn build(self) -> HashMap<K, V, S> {
        match self.try_build() {
            Ok(map) => map,
            Err(error) => panic!("{error}"),
        }
    }
}
