//! Settings for a new map.

use std::fmt;
use std::marker::PhantomData;

use crate::RandomState;

/// A map could not be given the room that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("capacity overflow: cannot make room for {capacity} entries")]
pub struct CapacityError {
    capacity: usize,
}

impl CapacityError {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity }
    }
}

/// Settings for a map of type `M`, from [`HashMap::builder`](crate::HashMap::builder) and its like.
///
/// ```
/// use waitless_containers::HashMap;
///
/// let map: HashMap<u64, u64, _> = HashMap::builder()
///     .capacity(10_000)
///     .expansion_rate(2)
///     .hasher(std::hash::RandomState::new())
///     .build();
/// assert!(map.capacity() >= 10_000);
/// ```
#[must_use = "a builder does nothing until it builds"]
pub struct Builder<M, S = RandomState> {
    pub(crate) capacity: usize,
    pub(crate) expansion_rate: u8,
    pub(crate) garbage_limit: usize,
    pub(crate) hasher: S,
    builds: PhantomData<fn() -> M>,
}

impl<M> Builder<M> {
    pub(crate) fn new(expansion_rate: u8) -> Self {
        Self {
            capacity: 0,
            expansion_rate,
            garbage_limit: usize::MAX,
            hasher: RandomState::new(),
            builds: PhantomData,
        }
    }
}

impl<M, S> Builder<M, S> {
    /// The same settings, for another type.
    pub(crate) fn cast<N>(self) -> Builder<N, S> {
        let Self { capacity, expansion_rate, garbage_limit, hasher, builds: _ } = self;
        Builder { capacity, expansion_rate, garbage_limit, hasher, builds: PhantomData }
    }

    /// Makes room for this many entries at the start. The map does not shrink below it by itself.
    pub fn capacity(self, capacity: usize) -> Self {
        Self { capacity, ..self }
    }

    /// Makes each step of growth multiply the room by 2<sup>`rate`</sup>. A higher rate grows less
    /// often, and leaves more room unused.
    ///
    /// # Panics
    ///
    /// Unless `rate` is from 1 to 8.
    #[track_caller]
    pub fn expansion_rate(self, rate: u32) -> Self {
        assert!(
            (1..=8).contains(&rate),
            "the expansion rate must be from 1 to 8, but it is {rate}"
        );
        Self { expansion_rate: rate as u8, ..self }
    }

    /// Sets a [hard limit](waitless_reclaim::hp#a-hard-limit) on how many replaced or removed entries
    /// may wait to be dropped, across all threads. A low one makes busy writers slower. A map that
    /// never replaces or removes an entry has no use for it.
    pub fn garbage_limit(self, entries: usize) -> Self {
        Self { garbage_limit: entries, ..self }
    }

    /// Hashes keys with `hasher`.
    #[doc(alias = "Functor")]
    pub fn hasher<T>(self, hasher: T) -> Builder<M, T> {
        Builder {
            capacity: self.capacity,
            expansion_rate: self.expansion_rate,
            garbage_limit: self.garbage_limit,
            hasher,
            builds: PhantomData,
        }
    }
}

impl<M, S> fmt::Debug for Builder<M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Builder");
        fields
            .field("capacity", &self.capacity)
            .field("expansion_rate", &self.expansion_rate)
            .finish_non_exhaustive()
    }
}
