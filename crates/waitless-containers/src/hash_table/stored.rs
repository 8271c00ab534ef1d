//! Ownership of a value that lives in an arena.

use std::alloc::Layout;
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

impl<'a, T> Stored<'a, T> {
    /// Moves `value` into `arena`; if `alone`, onto cache lines that hold nothing else.
    pub(super) fn new(value: T, alone: bool, arena: &'a Arena) -> Self {
        let layout = Layout::new::<T>();
        let padded = layout.align_to(64).ok().filter(|_| alone && layout.size() > 0);
        let room = arena.alloc_layout(padded.map_or(layout, |lines| lines.pad_to_align())).cast();
        // SAFETY: the room is fresh and fits the value.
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
