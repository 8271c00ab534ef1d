//! The queue in which retired objects wait for a barrier.
//!
//! ```text
//!  head       cleared      ready          fenced           stamped         tail
//!   | cleared  |   ready    |    fenced     |    stamped     |    fresh     |
//!   v          v            v               v                v              v
//!  out <-- no hazard <-- the ready <---- a barrier <---- the next look <---- in
//!          is on it      have run out    has finished    at the barriers
//! ```
//!
//! An object only ever moves left, and each mark only ever moves right. *Stamped* objects know which
//! barrier they wait for, and anybody's will do. *Fenced* and *ready* ones may both be judged by a
//! scan. They are kept apart so that a thread scans once for each turn of its own queue, however many
//! barriers others run.

use std::mem::{self, MaybeUninit};

use crate::sync::barrier;

pub(super) struct Ring<I> {
    /// A power of two of them, or none. Those from `head` to `tail` are full.
    slots: Box<[MaybeUninit<I>]>,
    head: u64,
    cleared: u64,
    ready: u64,
    fenced: u64,
    stamped: u64,
    tail: u64,
    /// A barrier that followed the ready objects, and every one that has gone out.
    ready_by: u64,
    /// One that followed the fenced objects.
    fenced_by: u64,
    /// The first one that will do for the stamped objects.
    awaited: u64,
}

impl<I> Default for Ring<I> {
    fn default() -> Self {
        let (slots, [head, cleared, ready, fenced, stamped, tail]) = (Box::default(), [0; 6]);
        let [ready_by, fenced_by, awaited] = [0; 3];
        Self { slots, head, cleared, ready, fenced, stamped, tail, ready_by, fenced_by, awaited }
    }
}

impl<I> Ring<I> {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        (self.tail - self.head) as usize
    }

    /// How many objects have ever come in.
    #[inline(always)]
    pub(super) fn total(&self) -> u64 {
        self.tail
    }

    pub(super) fn uncleared(&self) -> usize {
        (self.tail - self.cleared) as usize
    }

    pub(super) fn unready(&self) -> usize {
        (self.tail - self.ready) as usize
    }

    pub(super) fn unfenced(&self) -> usize {
        (self.tail - self.fenced) as usize
    }

    /// The barrier that a scan must follow, to judge what is ready or has gone out.
    #[inline(always)]
    pub(super) fn barrier(&self) -> u64 {
        self.ready_by
    }

    /// The barrier that a scan must follow, to judge what is fenced too.
    pub(super) fn latest_barrier(&self) -> u64 {
        self.fenced_by
    }

    #[inline(always)]
    fn index(&self, position: u64) -> usize {
        position as usize & self.slots.len().wrapping_sub(1)
    }

    pub(super) fn push(&mut self, object: I) {
        self.reserve(self.len() + 1);
        // SAFETY: there is room now.
        unsafe { self.push_within(object) };
    }

    /// # Safety
    ///
    /// Room must have been reserved.
    #[inline(always)]
    pub(super) unsafe fn push_within(&mut self, object: I) {
        let (index, tail) = (self.index(self.tail), self.tail + 1);
        // SAFETY: there are slots, and the index is masked.
        unsafe { self.slots.get_unchecked_mut(index) }.write(object);
        self.tail = tail;
    }

    /// Makes room for `len` objects in all.
    pub(super) fn reserve(&mut self, len: usize) {
        if len > self.slots.len() {
            self.resize(len);
        }
    }

    /// Gives back room for many more than `len` objects.
    pub(super) fn trim(&mut self, len: usize) {
        let len = len.max(self.len());
        if self.slots.len() > 4 * len + 4 {
            self.resize(len);
        }
    }

    #[cold]
    fn resize(&mut self, len: usize) {
        let mut old = mem::replace(&mut self.slots, Box::new_uninit_slice(len.next_power_of_two()));
        for position in self.head..self.tail {
            let (from, to) = (position as usize & (old.len() - 1), self.index(position));
            mem::swap(&mut old[from], &mut self.slots[to]);
        }
    }

    /// Clears ready objects that are `free`, up to the first that is not, until `most` are cleared.
    #[inline]
    pub(super) fn clear(&mut self, most: usize, free: impl Fn(&I) -> bool) {
        let (end, mut position) = (self.ready.min(self.head + most as u64), self.cleared);
        let (slots, mask) = (&*self.slots, self.slots.len().wrapping_sub(1));
        // SAFETY: the ready are among the objects, and the index is masked.
        let at =
            |position| unsafe { slots.get_unchecked(position as usize & mask).assume_init_ref() };
        while position < end && free(at(position)) {
            position += 1;
        }
        self.cleared = position;
    }

    /// # Safety
    ///
    /// `position` must be that of an object.
    #[inline(always)]
    unsafe fn at(&self, position: u64) -> &I {
        // SAFETY: the caller's promise, and the index is masked.
        unsafe { self.slots.get_unchecked(self.index(position)).assume_init_ref() }
    }

    /// Takes the oldest object, if it is cleared and `wanted`.
    #[inline(always)]
    pub(super) fn pop_cleared(&mut self, wanted: impl FnOnce(&I) -> bool) -> Option<I> {
        let head = self.head;
        // SAFETY: the cleared are among the objects.
        let oldest = (head < self.cleared).then(|| unsafe { self.at(head) })?;
        // SAFETY: it is no longer counted as an object, once it is read.
        let object = wanted(oldest).then(|| unsafe { std::ptr::read(oldest) })?;
        self.head = head + 1;
        Some(object)
    }

    /// Takes the oldest object, if it is ready.
    pub(super) fn pop_ready(&mut self) -> Option<I> {
        (self.head < self.ready).then(|| self.pop_any())?
    }

    /// Takes the oldest object in whatever state.
    pub(super) fn pop_any(&mut self) -> Option<I> {
        let next = self.tail.min(self.head + 1);
        for mark in [&mut self.cleared, &mut self.ready, &mut self.fenced, &mut self.stamped] {
            *mark = next.max(*mark);
        }
        self.pop_cleared(|_| true)
    }

    /// Makes the fenced objects ready.
    pub(super) fn promote(&mut self) {
        (self.ready, self.ready_by) = (self.fenced, self.fenced_by);
    }

    /// Learns of the barriers that others have run, and stamps the fresh objects. While the barrier
    /// that the stamped wait for is under way, the fresh are too late for it, and stay as they are.
    pub(super) fn stamp(&mut self) {
        if self.fenced < self.stamped && barrier::finished() >= self.awaited {
            (self.fenced, self.fenced_by) = (self.stamped, self.awaited.max(self.fenced_by));
        }
        if self.stamped < self.tail {
            let next = barrier::stamp() + 1;
            if self.fenced == self.stamped || next == self.awaited {
                (self.stamped, self.awaited) = (self.tail, next);
            }
        }
    }

    /// Gives the newest object a `stamp` that was taken after it was unlinked, so that barriers since
    /// then count for it. It has to wait as usual if older objects are still unfenced.
    pub(super) fn backdate(&mut self, stamp: u64) {
        if self.unfenced() == 1 {
            (self.stamped, self.awaited) = (self.tail, stamp + 1);
        }
    }

    /// Runs a barrier, which fences every object unless the kernel refuses it.
    pub(super) fn fence(&mut self) {
        // ORDERING: pairs with the light barrier in `Hazard`: a reader that still found one of these
        // objects linked has published its address by now.
        if let Some(number) = barrier::heavy() {
            (self.fenced, self.stamped, self.fenced_by) = (self.tail, self.tail, number);
        }
    }
}

#[cfg(all(test, not(waitless_loom)))]
mod tests {
    use super::*;

    /// Other tests may run barriers meanwhile, so this looks at the number and not at the count.
    #[test]
    fn only_a_barrier_that_starts_after_an_object_fences_it() {
        let (mut ring, earlier) = (Ring::default(), barrier::heavy().unwrap());
        ring.push(());
        (0..3).for_each(|_| ring.stamp());
        assert!(ring.unfenced() == 1 || ring.latest_barrier() > earlier);
        let fenced = (0..100).any(|_| {
            _ = barrier::heavy();
            ring.stamp();
            ring.unfenced() == 0
        });
        assert!(fenced && ring.latest_barrier() > earlier);
    }

    #[test]
    fn a_stamp_from_before_a_barrier_serves_no_other_object() {
        let (mut ring, stamp) = (Ring::default(), barrier::stamp());
        let earlier = barrier::heavy().unwrap();
        (0..2).for_each(|_| ring.push(()));
        ring.backdate(stamp);
        ring.stamp();
        assert!(ring.unfenced() == 2 || ring.latest_barrier() > earlier);
    }
}
