//! Fenced objects that have left the ring without being freed: because a guard holds them, because
//! they go a piece at a time, or because the ring was cut short.

use std::mem;

use arrayvec::ArrayVec;

use super::ring::Ring;
use super::slots::{Batch, FEW};
use super::{Item, is_free};
use crate::hp::scan;

/// What one call frees. With the object whose memory it reuses, that makes four.
pub(super) type Doomed<I> = ArrayVec<I, 3>;

/// How many of the newest objects a call looks at, how many others, and how many of the backlog. A call
/// adds at most one that is not held, so the pile stays within a third of what is really held.
const LOOK: usize = 4;

/// How many of the newest objects [`Pile::take`] looks through.
const RECALL: usize = 16;

pub(super) struct Pile<I> {
    objects: Vec<I>,
    cursor: usize,
    /// Long rings that were cut short, none of them empty. The last is worked off while the next ring
    /// fills, and faster, so there are only a few.
    backlog: Vec<Batch<I>>,
}

impl<I> Default for Pile<I> {
    fn default() -> Self {
        Self { objects: Vec::new(), cursor: 0, backlog: Vec::new() }
    }
}

impl<I: Item> Pile<I> {
    pub(super) fn len(&self) -> usize {
        self.objects.len() + self.backlog.iter().map(Batch::len).sum::<usize>()
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(super) fn push(&mut self, object: I) {
        self.objects.push(object);
    }

    /// Takes the ready objects of `ring`. A long one comes in one piece, or if it has others, a few of them.
    pub(super) fn cut(&mut self, ring: &mut Ring<I>) {
        match (ring.len() > FEW).then(|| ring.detach()).flatten() {
            Some(batch) => self.backlog.push(batch),
            None => self.objects.extend((0..FEW).map_while(|_| ring.pop_ready())),
        }
    }

    pub(super) fn append(&mut self, other: &mut Self) {
        if self.objects.len() < other.objects.len() {
            mem::swap(&mut self.objects, &mut other.objects);
        }
        self.objects.append(&mut other.objects);
        self.backlog.append(&mut other.backlog);
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = I> + use<I> {
        let Self { objects, backlog, .. } = mem::take(self);
        backlog.into_iter().flatten().chain(objects)
    }

    /// Takes the object at `start`, if it is one of the newest and is free. It reads the slots
    /// themselves, since a hazard has just ended.
    pub(super) fn take(&mut self, start: usize) -> Option<I> {
        let is_free =
            |object: &I| !scan::protects_now(start, object.extent().1) && !object.is_counted();
        let mut newest = (0..self.objects.len()).rev().take(RECALL);
        newest
            .find(|&at| self.objects[at].extent().0 == start)
            .filter(|&at| is_free(&self.objects[at]))
            .map(|at| self.objects.remove(at))
    }

    /// Fills `doomed` with what it finds free, and says whether it found any.
    ///
    /// The newest go first. If a thread has slowed down, they are the ones that took the time, and so
    /// the large ones; and a guard that a write has returned is usually gone by the next.
    pub(super) fn sift(&mut self, barrier: u64, doomed: &mut Doomed<I>) -> bool {
        let before = doomed.len();
        if !doomed.is_full() {
            self.sift_objects(barrier, doomed);
        }
        for _ in 0..LOOK {
            let Some(batch) = self.backlog.last_mut().filter(|_| !doomed.is_full()) else { break };
            match batch.next() {
                Some(object) if is_free(&object, barrier) => doomed.push(object),
                held => self.objects.extend(held),
            }
            self.backlog.pop_if(|batch| batch.len() == 0);
        }
        doomed.len() > before
    }

    fn sift_objects(&mut self, barrier: u64, doomed: &mut Doomed<I>) {
        let Self { objects, cursor, .. } = self;
        let mut newest = (0..objects.len()).rev().take(LOOK);
        doomed
            .extend(newest.find(|&at| is_free(&objects[at], barrier)).map(|at| objects.remove(at)));
        for _ in 0..LOOK {
            if objects.is_empty() || doomed.is_full() {
                break;
            }
            *cursor %= objects.len();
            if is_free(&objects[*cursor], barrier) {
                // The newest keep their places at the end.
                let gap = objects.len().saturating_sub(LOOK + 1).max(*cursor);
                objects.swap(*cursor, gap);
                doomed.push(objects.remove(gap));
            } else {
                *cursor += 1;
            }
        }
        if objects.capacity() > 4 * objects.len() + 4 {
            objects.shrink_to(2 * objects.len());
        }
    }
}
