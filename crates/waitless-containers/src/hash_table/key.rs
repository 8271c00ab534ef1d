//! Keys that can be copied into an arena.

use std::alloc::Layout;
use std::hash::Hash;
use std::ptr::NonNull;

use waitless_reclaim::Arena;

/// A key of a [`HashTable`](super::HashTable): `str`, a slice of `Copy` items, or any `Clone` type.
/// It cannot be implemented elsewhere.
pub trait Key: CopyIn + Hash + Eq {}

impl<K: CopyIn + Hash + Eq + ?Sized> Key for K {}

/// The method of [`Key`], which other crates cannot name.
pub trait CopyIn {
    /// A copy in `arena`, which the caller owns.
    fn copy_in(&self, arena: &Arena) -> NonNull<Self>;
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
}

impl<T: Copy> CopyIn for [T] {
    fn copy_in(&self, arena: &Arena) -> NonNull<Self> {
        arena.alloc_slice(self).into()
    }
}
