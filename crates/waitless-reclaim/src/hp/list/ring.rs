//! The queue in which retired objects wait for a barrier.
//!
//! ```text
//!  head        ready          fenced           stamped         tail
//!   |  ready    |    fenced     |    stamped     |    fresh     |
//!   v           v               v                v              v
//!  out <---- the ready <---- a barrier <---- the next look <---- in
//!            have run out    has finished    at the barriers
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
        let (slots, [head, ready, fenced, stamped, tail]) = (Box::default(), [0; 5]);
        Self { slots, head, ready, fenced, stamped, tail, ready_by: 0, fenced_by: 0, awaited: 0 }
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

    /// Takes the oldest object, if it is ready and `wanted`.
    #[inline(always)]
    pub(super) fn pop_if(&mut self, wanted: impl FnOnce(&I, u64) -> bool) -> Option<I> {
        // SAFETY: the ready are among the objects.
        (self.head < self.ready).then(|| unsafe { self.pop_ready_if(wanted) })?
    }

    /// # Safety
    ///
    /// The ring must not be empty. `wanted` is misled unless the oldest object is ready.
    #[inline(always)]
    pub(super) unsafe fn pop_ready_if(
        &mut self,
        wanted: impl FnOnce(&I, u64) -> bool,
    ) -> Option<I> {
        // SAFETY: the slot at the head is full, and is no longer counted as such once it is read.
        unsafe {
            let (head, oldest) = (self.head, self.slots.get_unchecked(self.index(self.head)));
            let object = wanted(oldest.assume_init_ref(), self.ready_by)
                .then(|| oldest.assume_init_read())?;
            self.head = head + 1;
            Some(object)
        }
    }

    /// Takes the oldest object in whatever state, for a ring that is being emptied.
    pub(super) fn pop_any(&mut self) -> Option<I> {
        // SAFETY: it is not empty, and nothing is judged.
        let object = (self.len() > 0).then(|| unsafe { self.pop_ready_if(|_, _| true) })?;
        for mark in [&mut self.ready, &mut self.fenced, &mut self.stamped] {
            *mark = self.head.max(*mark);
        }
        object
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

    /// Runs a barrier, which fences every object unless the kernel refuses it.
    pub(super) fn fence(&mut self) {
        // ORDERING: pairs with the light barrier in `Hazard`: a reader that still found one of these
        // objects linked has published its address by now.
        if let Some(number) = barrier::heavy() {
            (self.fenced, self.stamped, self.fenced_by) = (self.tail, self.tail, number);
        }
    }
}
