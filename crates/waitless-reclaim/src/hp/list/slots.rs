//! The memory of a ring, in which each position has a place until the ring has gone round.

use std::mem::MaybeUninit;
use std::ops::Range;

/// The most objects that one checkpoint moves in each of its steps, however long the ring is.
pub(super) const FEW: usize = 32;

#[cfg(all(test, not(waitless_loom)))]
crate::local!(
    static MOVES: std::cell::Cell<usize> = std::cell::Cell::new(0);
);

#[cfg(all(test, not(waitless_loom)))]
pub(super) fn count_move() {
    MOVES.set(MOVES.get() + 1);
}

/// How many objects this thread has moved since it last asked.
#[cfg(all(test, not(waitless_loom)))]
pub(super) fn take_moves() -> usize {
    MOVES.take()
}

/// A power of two of places, or none. Their owner knows which are full.
pub(super) struct Slots<I>(Box<[MaybeUninit<I>]>);

impl<I> Default for Slots<I> {
    fn default() -> Self {
        Self(Box::default())
    }
}

impl<I> Slots<I> {
    pub(super) fn with_room_for(len: usize) -> Self {
        Self(Box::new_uninit_slice(len.next_power_of_two()))
    }

    pub(super) fn capacity(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn index(&self, position: u64) -> usize {
        position as usize & self.0.len().wrapping_sub(1)
    }

    /// # Safety
    ///
    /// `position` must be that of an object.
    #[inline(always)]
    pub(super) unsafe fn get(&self, position: u64) -> &I {
        // SAFETY: the caller's promise, and the index is masked.
        unsafe { self.0.get_unchecked(self.index(position)).assume_init_ref() }
    }

    /// # Safety
    ///
    /// As for `get`. Only one of the two copies may ever leave its ring.
    #[inline(always)]
    pub(super) unsafe fn read(&self, position: u64) -> I {
        #[cfg(all(test, not(waitless_loom)))]
        count_move();
        // SAFETY: the caller's promise.
        unsafe { std::ptr::read(self.get(position)) }
    }

    /// It forgets what was in that place.
    ///
    /// # Safety
    ///
    /// There must be places.
    #[inline(always)]
    pub(super) unsafe fn write(&mut self, position: u64, object: I) {
        let index = self.index(position);
        // SAFETY: the caller's promise, and the index is masked.
        unsafe { self.0.get_unchecked_mut(index) }.write(object);
    }
}

/// What a ring held, in the memory that it had. It gives the newest object first.
pub(super) struct Batch<I> {
    slots: Slots<I>,
    full: Range<u64>,
}

impl<I> Batch<I> {
    /// # Safety
    ///
    /// Those positions must have objects, which nothing else will take.
    pub(super) unsafe fn new(slots: Slots<I>, full: Range<u64>) -> Self {
        Self { slots, full }
    }

    pub(super) fn len(&self) -> usize {
        (self.full.end - self.full.start) as usize
    }
}

impl<I> Iterator for Batch<I> {
    type Item = I;

    fn next(&mut self) -> Option<I> {
        // SAFETY: it was full, and the range gives it once.
        self.full.next_back().map(|position| unsafe { self.slots.read(position) })
    }
}
