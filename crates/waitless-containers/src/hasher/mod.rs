//! The default hasher. Its algorithm is not part of the API.

mod mix;

use std::fmt;
use std::hash::{BuildHasher, Hasher};

use self::mix::{Keys, Kind};

/// The default hasher of every table here, with random keys for each instance.
///
/// It is fast: an integer takes one multiplication, and a string of up to 16 bytes two. Whether two
/// values collide depends on the keys, so no fixed set of values collides under all of them. It is not
/// cryptographic: against someone who can choose values *and* watch timings or iteration order, use
/// [`std::hash::RandomState`]. Hashes differ between instances and versions, so do not store them.
#[derive(Clone)]
pub struct RandomState(Keys);

impl RandomState {
    /// A hasher with fresh keys. The first call in a process also makes a shared key, and may
    /// briefly block on another thread that is doing the same.
    pub fn new() -> Self {
        let random = foldhash::quality::RandomState::default();
        Self(Keys::new(random.hash_one(0_u8), random.hash_one(1_u8)))
    }
}

impl Default for RandomState {
    fn default() -> Self {
        Self::new()
    }
}

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher { keys: self.0, state: self.0.start(), numbers: 0, filled: 0 }
    }
}

impl fmt::Debug for RandomState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RandomState").finish_non_exhaustive()
    }
}

/// A number that differs from map to map, except in the builds whose runs must be replayable.
pub(crate) fn seed() -> u64 {
    if waitless_reclaim::sync::UNDER_TEST { 0 } else { RandomState::new().hash_one(0_u8) }
}

/// The [`Hasher`] that [`RandomState`] builds.
#[derive(Clone)]
pub struct DefaultHasher {
    keys: Keys,
    state: u64,
    /// Integers that wait to be mixed in together, the earliest in the lowest bytes.
    numbers: u128,
    /// How many bytes of `numbers` are in use.
    filled: usize,
}

impl DefaultHasher {
    /// Adds an integer of `size` bytes. For most types, the compiler works out every branch here.
    #[inline(always)]
    fn number(&mut self, number: u128, size: usize) {
        if self.filled + size > size_of::<u128>() {
            self.flush();
        }
        self.numbers |= number << (8 * self.filled);
        self.filled += size;
    }

    #[inline(always)]
    fn flush(&mut self) {
        (self.state, self.numbers, self.filled) = (self.finish(), 0, 0);
    }
}

macro_rules! numbers {
    ($($method:ident($input:ty)),*) => {$(
        #[inline(always)]
        fn $method(&mut self, number: $input) {
            self.number(number as u128, size_of::<$input>());
        }
    )*};
}

impl Hasher for DefaultHasher {
    numbers!(write_u8(u8), write_u16(u16), write_u32(u32), write_u64(u64));
    numbers!(write_u128(u128), write_usize(usize));

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        // Waiting integers go first, or the order of the calls would be lost.
        self.flush();
        self.state = self.keys.bytes(self.state, bytes);
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        if self.filled == 0 {
            return self.state;
        }
        let words = [self.numbers as u64, (self.numbers >> u64::BITS) as u64];
        self.keys.step(self.state, Kind::numbers(self.filled), words)
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
