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

use std::mem;

use super::slots::{Batch, FEW, Slots};
use crate::sync::barrier;

pub(super) struct Ring<I> {
    /// Those from `head` to `tail` are full.
    slots: Slots<I>,
    /// The slots that it is moving to, which have a copy of each object before that position. No object
    /// changes and no position comes twice, so the copies stay right while the ring goes on.
    next: Option<Box<(Slots<I>, u64)>>,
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
        let (slots, next) = Default::default();
        let [head, cleared, ready, fenced, stamped, tail, ready_by, fenced_by, awaited] = [0; 9];
        Self {
            slots,
            next,
            head,
            cleared,
            ready,
            fenced,
            stamped,
            tail,
            ready_by,
            fenced_by,
            awaited,
        }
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

    /// It is full only if objects have come in with no checkpoint, or no barrier, to let any out.
    pub(super) fn push(&mut self, object: I) {
        if self.len() == self.slots.capacity() {
            self.resize(self.len() + 1, self.len());
        }
        // SAFETY: there is room now.
        unsafe { self.push_within(object) };
    }

    /// # Safety
    ///
    /// It must not be full.
    #[inline(always)]
    pub(super) unsafe fn push_within(&mut self, object: I) {
        let tail = self.tail;
        // SAFETY: the caller's promise.
        unsafe { self.slots.write(tail, object) };
        self.tail = tail + 1;
    }

    /// The length, up to `wanted`, that it is sure to have room for after [`fit`](Self::fit), with a
    /// place to spare.
    pub(super) fn reach(&self, wanted: usize) -> usize {
        if self.len() <= FEW { wanted } else { wanted.min(self.slots.capacity() - 1) }
    }

    /// Goes a step toward the right room for `wanted` objects and one more. It says whether it is there.
    pub(super) fn fit(&mut self, wanted: usize) -> bool {
        let (len, capacity) = (wanted.max(self.len()), self.slots.capacity());
        if wanted >= capacity || capacity > 4 * len + 4 {
            self.resize(len + 1, FEW);
        } else {
            self.next = None;
        }
        self.next.is_none()
    }

    /// Copies up to `most` objects to slots with room for `len`, and changes over if none is left.
    #[cold]
    fn resize(&mut self, len: usize, most: usize) {
        assert!(len > self.len());
        let begun = self.next.take().filter(|next| next.0.capacity() == len.next_power_of_two());
        let (mut slots, copied) =
            begun.map_or_else(|| (Slots::with_room_for(len), 0), |next| *next);
        let start = self.head.max(copied);
        let end = self.tail.min(start + most as u64);
        // SAFETY: these are objects, and only one of the two sets of slots is kept. There are more places
        // than objects, so a copy is written over only after its object has gone out.
        (start..end)
            .for_each(|position| unsafe { slots.write(position, self.slots.read(position)) });
        if end == self.tail {
            self.slots = slots;
        } else {
            self.next = Some(Box::new((slots, end)));
        }
    }

    /// Gives up all its objects in one step, and with them its slots, if every one is ready.
    pub(super) fn detach(&mut self) -> Option<Batch<I>> {
        (self.unready() == 0).then(|| {
            let full = self.head..self.tail;
            (self.head, self.cleared, self.next) = (self.tail, self.tail, None);
            // SAFETY: they are no longer counted as our objects.
            unsafe { Batch::new(mem::take(&mut self.slots), full) }
        })
    }

    /// Clears ready objects that are `free`, up to the first that is not, until `most` are cleared.
    #[inline]
    pub(super) fn clear(&mut self, most: usize, free: impl Fn(&I) -> bool) {
        let (end, mut position) = (self.ready.min(self.head + most as u64), self.cleared);
        let slots = &self.slots;
        // SAFETY: the ready are among the objects.
        while position < end && free(unsafe { slots.get(position) }) {
            position += 1;
        }
        self.cleared = position;
    }

    /// Takes the oldest object, if it is cleared and `wanted`.
    #[inline(always)]
    pub(super) fn pop_cleared(&mut self, wanted: impl FnOnce(&I) -> bool) -> Option<I> {
        let head = self.head;
        // SAFETY: the cleared are among the objects.
        let oldest = (head < self.cleared).then(|| unsafe { self.slots.get(head) })?;
        // `Slots::read` would find the place again, which costs an insert six instructions.
        // SAFETY: it is no longer counted as an object, once it is read.
        let object = wanted(oldest).then(|| unsafe { std::ptr::read(oldest) })?;
        #[cfg(all(test, not(waitless_loom)))]
        super::slots::count_move();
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

    #[test]
    fn objects_leave_once_and_in_order_however_a_resize_is_interrupted() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut ring, mut oldest, mut wanted) = (Ring::default(), 0, 0);
        for _ in 0..if cfg!(miri) { 100 } else { 10_000 } {
            match rng.u8(..8) {
                0 => wanted = (1 << rng.u8(..12)) - 1,
                1 | 2 => (0..rng.u8(..128)).for_each(|_| ring.push(ring.total())),
                3 | 4 => {
                    for _ in 0..ring.len().min(rng.usize(..160)) {
                        assert_eq!(ring.pop_any(), Some(oldest));
                        oldest += 1;
                    }
                }
                _ => {
                    let reach = ring.reach(wanted);
                    let room = if ring.fit(wanted) { wanted } else { reach };
                    assert!(ring.slots.capacity() > room);
                }
            }
            assert!(ring.slots.capacity() >= ring.len());
        }
        assert!((oldest..ring.total()).eq(std::iter::from_fn(|| ring.pop_any())));
    }
}
