//! Making a set.

use super::HashSet;
use crate::{Builder, CapacityError, HashMap, RandomState};

impl<T> HashSet<T> {
    /// An empty set with a randomly keyed hasher. It allocates nothing until the first insertion.
    pub fn new() -> Self {
        Self { map: HashMap::new() }
    }

    /// An empty set with room for `capacity` items, below which it never shrinks.
    ///
    /// # Panics
    ///
    /// If there is no such room; [`Builder::try_build`] gives an error instead.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self { map: HashMap::with_capacity(capacity) }
    }

    /// Settings for a new set, with the defaults of [`HashMap::builder`].
    pub fn builder() -> Builder<Self> {
        HashMap::<T, ()>::builder().cast()
    }
}

impl<T, S> HashSet<T, S> {
    /// An empty set that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self { map: HashMap::with_hasher(hasher) }
    }

    /// [`with_capacity`](HashSet::with_capacity) and [`with_hasher`](Self::with_hasher) in one.
    ///
    /// # Panics
    ///
    /// If there is no such room.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self { map: HashMap::with_capacity_and_hasher(capacity, hasher) }
    }
}

impl<T, S> Builder<HashSet<T, RandomState>, S> {
    /// Makes the set.
    ///
    /// # Errors
    ///
    /// If the capacity is too high for a [`HashMap`], or there is no memory for it.
    pub fn try_build(self) -> Result<HashSet<T, S>, CapacityError> {
        Ok(HashSet { map: self.cast::<HashMap<T, ()>>().try_build()? })
    }

    /// Makes the set.
    ///
    /// # Panics
    ///
    /// Where `try_build` gives an error.
    #[track_caller]
    pub fn build(self) -> HashSet<T, S> {
        HashSet { map: self.cast::<HashMap<T, ()>>().build() }
    }
}
