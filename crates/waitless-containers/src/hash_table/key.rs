//! Keys that can be copied into an arena.

use std::alloc::Layout;
use std::hash::Hash;
use std::marker::PhantomData;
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

/// A key that lives in an arena, and is dropped with this handle.
pub(super) struct Stored<'a, K: ?Sized>(NonNull<K>, PhantomData<(&'a Arena, K)>);

// SAFETY: it owns its key, as a `Box` would.
unsafe impl<K: Send + ?Sized> Send for Stored<'_, K> {}
// SAFETY: it lends only `&K`.
unsafe impl<K: Sync + ?Sized> Sync for Stored<'_, K> {}

impl<'a, K: ?Sized> Stored<'a, K> {
    pub(super) fn new(key: &K, arena: &'a Arena) -> Self
    where
        K: CopyIn,
    {
        Self(key.copy_in(arena), PhantomData)
    }

    #[inline]
    pub(super) fn get(&self) -> &K {
        // SAFETY: we own the key, and the arena is borrowed.
        unsafe { self.0.as_ref() }
    }
}

impl<K: ?Sized> Drop for Stored<'_, K> {
    fn drop(&mut self) {
        // SAFETY: we own the key, and the arena is borrowed.
        unsafe { self.0.drop_in_place() };
    }
}
