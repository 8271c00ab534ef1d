//! Keys that can be copied into an arena.

use std::alloc::Layout;
use std::hash::Hash;
use std::ptr::NonNull;

use waitless_reclaim::Arena;

/// A key of a [`HashTable`](super::HashTable): `str`, `[u8]`, or any `Clone` type.
/// It cannot be implemented elsewhere.
pub trait Key: CopyIn + Hash + Eq {}

impl<K: CopyIn + Hash + Eq + ?Sized> Key for K {}

/// The methods of [`Key`], which other crates cannot name.
pub trait CopyIn {
    /// A copy in `arena`, which the caller owns.
    fn copy_in(&self, arena: &Arena) -> NonNull<Self>;

    /// `==`, for a key whose hash has already matched.
    #[inline]
    fn same(&self, other: &Self) -> bool
    where
        Self: Eq,
    {
        self == other
    }
}

impl<K: Clone> CopyIn for K {
    fn copy_in(&self, arena: &Arena) -> NonNull<Self> {
        let (copy, room) = (self.clone(), arena.alloc_layout(Layout::new::<K>()).cast());
        // SAFETY: the room is fresh and fits a `K`.
        unsafe { room.write(copy) };
        room
    }
}

impl CopyIn for str {
    #[inline]
    fn copy_in(&self, arena: &Arena) -> NonNull<Self> {
        arena.alloc_str(self).into()
    }

    #[inline]
    fn same(&self, other: &Self) -> bool {
        self.as_bytes().same(other.as_bytes())
    }
}

impl CopyIn for [u8] {
    #[inline]
    fn copy_in(&self, arena: &Arena) -> NonNull<Self> {
        arena.alloc_slice(self).into()
    }

    /// Words are short, and calling `memcmp` for one costs as much as the rest of a lookup.
    #[inline]
    fn same(&self, other: &Self) -> bool {
        fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
            (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
        }
        match self.len() {
            len if len != other.len() => false,
            17.. => self == other,
            8.. => ends::<8>(self, other),
            4.. => ends::<4>(self, other),
            len @ 1.. => {
                [0, len / 2, len - 1].iter().fold(true, |all, &at| all & (self[at] == other[at]))
            }
            0 => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn byte_keys_differ_in_any_byte_or_in_length() {
        for len in 0..40 {
            let key = vec![7_u8; len];
            assert!(key[..].same(&key.clone()) && !key[..].same(&vec![7; len + 1]));
            for at in 0..len {
                let mut other = key.clone();
                other[at] = 8;
                assert!(!key[..].same(&other));
            }
        }
    }
}
