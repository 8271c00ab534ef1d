//! Ownership of a value that lives in an arena.

use std::marker::PhantomData;
use std::ptr::NonNull;

use waitless_reclaim::Arena;

use super::key::CopyIn;

/// A value that lives in an arena, and is dropped with this handle.
pub(super) struct Stored<'a, T: ?Sized>(NonNull<T>, PhantomData<(&'a Arena, T)>);

// SAFETY: it owns its value, as a `Box` would.
unsafe impl<T: Send + ?Sized> Send for Stored<'_, T> {}
// SAFETY: it lends only `&T`.
unsafe impl<T: Sync + ?Sized> Sync for Stored<'_, T> {}

impl<'a, T: ?Sized> Stored<'a, T> {
    pub(super) fn copy(key: &T, arena: &'a Arena) -> Self
    where
        T: CopyIn,
    {
        Self(key.copy_in(arena), PhantomData)
    }

    #[inline]
    pub(super) fn get(&self) -> &T {
        // SAFETY: we own the value, and the arena is borrowed.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Stored<'_, T> {
    /// Moves `value` into `room`.
    ///
    /// # Safety
    ///
    /// `room` must fit a `T`, and be the caller's alone for as long as the arena is borrowed.
    pub(super) unsafe fn new(value: T, room: NonNull<T>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { room.write(value) };
        Self(room, PhantomData)
    }
}

impl<T: ?Sized> Drop for Stored<'_, T> {
    fn drop(&mut self) {
        // SAFETY: we own the value, and the arena is borrowed.
        unsafe { self.0.drop_in_place() };
    }
}
