//! The default hasher, wrapped so that the algorithm is not part of the API.

use std::fmt;
use std::hash::{BuildHasher, Hasher};

/// The default hasher of every table here: foldhash, with a random key for each instance.
///
/// It is fast, and no fixed set of keys collides under it. It is not cryptographic: against someone
/// who can choose keys *and* watch timings or iteration order, use [`std::hash::RandomState`].
#[derive(Clone, Debug, Default)]
pub struct RandomState(foldhash::fast::RandomState);

impl RandomState {
    /// A hasher with a fresh key. The first call in a process also makes a shared key, and may
    /// briefly block on another thread that is doing the same.
    pub fn new() -> Self {
        Self::default()
    }
}

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

/// A number that differs from map to map, except in the builds whose runs must be replayable.
pub(crate) fn seed() -> u64 {
    if waitless_reclaim::sync::UNDER_TEST { 0 } else { RandomState::new().hash_one(0_u8) }
}

/// The [`Hasher`] that [`RandomState`] builds.
#[derive(Clone)]
pub struct DefaultHasher(foldhash::fast::FoldHasher<'static>);

macro_rules! forward {
    ($($method:ident($input:ty)),*) => {$(
        #[inline(always)]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward!(write(&[u8]), write_u8(u8), write_u16(u16), write_u32(u32), write_u64(u64));
    forward!(write_u128(u128), write_usize(usize));

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
