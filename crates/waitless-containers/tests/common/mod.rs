//! What the tests share.

use std::hash::{BuildHasher, Hasher};

/// Hashes a `u64` to those of its bits that are in the mask, to force collisions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Masked(pub(crate) u64);

impl BuildHasher for Masked {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Masked {
    fn write(&mut self, bytes: &[u8]) {
        self.0 &= u64::from_ne_bytes(bytes.try_into().expect("the key hashes as one u64"));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
