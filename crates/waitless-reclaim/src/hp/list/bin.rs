//! One writer's retired objects, and when each goes out. Nothing here is shared, and nothing here
//! runs a destructor: a bin only says what may be freed.
//!
//! A bin is a delay line. In the steady state one object comes in and the oldest goes out, so no
//! call frees a whole batch. Every few calls, and whenever anything is unusual, a *checkpoint* reads
//! the clock and sets the line's length.
//!
//! ```text
//!  in --> ring --+--> oldest is free ---------------------> out
//!                |                                           ^
//!                +--> oldest is held -----> pile --> is free +
//!                +--> ring is too long -------^
//! ```

use std::mem;

use super::Item;
use super::pace::{Limits, Pace};
use super::pile::{Doomed, Pile};
use super::quota::Quota;
use super::ring::Ring;
use crate::hp::scan;
use crate::sync;

pub(super) struct Bin<I: Item> {
    ring: Ring<I>,
    /// The ring's length in the steady state. It has room for that many.
    length: usize,
    /// The ring's total at which the next checkpoint is due.
    due: u64,
    pile: Pile<I>,
    /// A barrier that followed what other bins have added to the pile.
    pile_by: u64,
    pace: Pace,
    /// Its part of the list's hard limit.
    share: usize,
    /// The seat after which to look for a bin that its thread has left.
    pub(super) neighbour: usize,
    /// That seat has such a bin, which has more to give.
    pub(super) has_ward: bool,
}

/// What a checkpoint goes by.
pub(super) struct Rules<'a> {
    pub(super) limits: Limits,
    pub(super) quota: &'a Quota,
    pub(super) now: u64,
    /// How many objects may outstay their turn, in the hope that another barrier serves them.
    pub(super) slack: usize,
}

/// What came of a checkpoint.
pub(super) struct Turn<I> {
    pub(super) doomed: Doomed<I>,
    pub(super) ended_batch: bool,
    /// The time, after any barrier.
    pub(super) now: u64,
}

impl<I: Item> Default for Bin<I> {
    fn default() -> Self {
        let (ring, pile, pace) = Default::default();
        let (neighbour, has_ward) = (0, false);
        Self { ring, length: 0, due: 0, pile, pile_by: 0, pace, share: 0, neighbour, has_ward }
    }
}

impl<I: Item> Bin<I> {
    pub(super) fn len(&self) -> usize {
        self.ring.len() + self.pile.len()
    }

    pub(super) fn allowed(&self) -> usize {
        self.pace.allowed
    }

    /// The barrier that a scan must follow, to judge the pile.
    pub(super) fn barrier(&self) -> u64 {
        self.ring.barrier().max(self.pile_by)
    }

    /// The steady state: adds `object`, and gives the one that may be freed in its stead, if any,
    /// with the barrier that it was judged by. The object comes back if a checkpoint is needed.
    #[inline(always)]
    pub(super) fn exchange(&mut self, object: I) -> Result<Option<(I, u64)>, I> {
        if self.ring.total() >= self.due || object.is_urgent() {
            return Err(object);
        }
        let mut oldest = None;
        if self.ring.len() >= self.length {
            oldest = self.ring.pop_cleared(|_| true);
            if oldest.is_none() {
                return Err(object);
            }
        }
        // SAFETY: the ring is below its length, or one object has just left it.
        unsafe { self.ring.push_within(object) };
        Ok(oldest.map(|oldest| (oldest, self.ring.barrier())))
    }

    /// Gives the oldest object ahead of its turn, if it may be freed and `fits`.
    ///
    /// One with a destructor goes only from a full ring. That destructor may come back here, and must
    /// not find a thousand more to run on the same stack.
    #[inline(always)]
    pub(super) fn recycle(&mut self, drops: bool, fits: impl FnOnce(&I) -> bool) -> Option<I> {
        if drops && self.ring.len() < self.length {
            return None;
        }
        self.ring.pop_cleared(fits)
    }

    /// Adds `object` and nothing else, for the next checkpoint to deal with.
    pub(super) fn add(&mut self, object: I) {
        if object.is_urgent() {
            self.pace.halt();
        }
        self.ring.push(object);
        self.due = 0;
    }

    /// [`add`](Self::add), for an object that was unlinked before `stamp` was taken.
    pub(super) fn add_stamped(&mut self, object: I, stamp: u64) {
        self.ring.stamp();
        self.add(object);
        self.ring.backdate(stamp);
    }

    /// Takes back an object that was to be freed after barrier number `barrier`, and stayed.
    pub(super) fn keep(&mut self, object: I, barrier: u64) {
        self.pile.push(object);
        (self.pile_by, self.due) = (self.pile_by.max(barrier), 0);
    }

    pub(super) fn checkpoint(&mut self, rules: &Rules<'_>) -> Turn<I> {
        let mut now = rules.now;
        let ended_batch = self.pace.observe(now, self.ring.total(), rules.limits);
        let (allowed, held) = (self.pace.allowed, self.len());
        let share = rules.quota.settle(&mut self.share, allowed, held);
        let room = share.map_or(allowed, |share| share.saturating_sub(self.pile.len()));
        let wanted = allowed.min(room);
        self.length = self.ring.reach(wanted);

        let ring = &mut self.ring;
        ring.stamp();
        let excess = ring.len().saturating_sub(self.length);
        let stuck = excess > 1 || (excess == 1 && ring.unfenced() == ring.len());
        let fences = stuck && ring.unfenced() > rules.slack;
        if fences {
            ring.fence();
            // The scan that must follow is part of the cost.
            scan::prepare(ring.latest_barrier());
            now = sync::now();
            self.pace.excuse(now.wrapping_sub(rules.now));
        }
        if excess > 1 || ring.unready() >= self.length {
            ring.promote();
        }

        let mut doomed = Doomed::new();
        if ring.uncleared() > ring.unready() {
            scan::prepare(ring.barrier());
        }
        // Judged together, their cache misses overlap, and the steady state need not judge at all.
        scan::with_judge(ring.barrier(), |judge| {
            ring.clear(rules.limits.stride * 3 / 2, |object| {
                let (start, size) = object.extent();
                sync::prefetch_to_write(std::ptr::without_provenance(start));
                !judge.protects(start, size) && !object.is_counted()
            });
        });
        // What stands in the way goes to the pile, and with it all the rest if the ring is cut short.
        if excess > 1 {
            self.pile.cut(ring);
        } else if excess == 1 {
            if let Some(oldest) = ring.pop_cleared(|_| true) {
                doomed.push(oldest);
            } else if let Some(held) = ring.pop_ready() {
                self.pile.push(held);
                if share.is_some() && !fences {
                    // A guard that has ended since the last scan is no reason to pass a hard limit.
                    scan::expire();
                }
            }
        }
        let sifted = self.pile.sift(self.barrier(), &mut doomed);

        let fits = self.ring.fit(wanted);
        let behind = self.ring.len() > self.length || !fits || self.has_more(sifted);
        let steady = self.length.saturating_sub(self.ring.uncleared()).min(rules.limits.stride);
        self.due = if behind { 0 } else { self.ring.total() + steady as u64 };
        Turn { doomed, ended_batch, now }
    }

    /// Whether the next look at the pile is likely to free something, given how the last one went.
    fn has_more(&self, sifted: bool) -> bool {
        self.pile.has_backlog() || (sifted && self.pile.len() > 0)
    }

    /// Fills the room in `doomed` from `ward`, a bin whose thread has gone, and notes whether to come back.
    ///
    /// The ward keeps the rest. If we took it all, threads could leave us objects faster than we free them.
    pub(super) fn tend(&mut self, ward: &mut Self, quota: &Quota, doomed: &mut Doomed<I>) {
        // It waits for a barrier that we need anyway.
        ward.ring.stamp();
        if ward.ring.unfenced() == 0 {
            ward.ring.promote();
            ward.pile.cut(&mut ward.ring);
        }
        let before = doomed.len();
        let sifted = ward.pile.sift(ward.barrier(), doomed);
        let (held, has_more) = (ward.len(), ward.has_more(sifted || doomed.is_full()));
        // What we took counts against the limit until it is dropped, so we hold that part until our next turn.
        let part = ward.share.saturating_sub(held).min(doomed.len() - before);
        (self.share, ward.share) = (self.share + part, ward.share - part);
        quota.settle(&mut ward.share, 0, held);
        // Its ring may have lost its room.
        ward.due = 0;
        self.pile_by = self.pile_by.max(ward.barrier());
        self.has_ward = has_more || ward.ring.len() > 0;
        if has_more {
            self.due = 0;
        }
    }

    /// Whether every object is due at once.
    pub(super) fn keeps_nothing(&self) -> bool {
        self.length == 0
    }

    /// Gives the object at `start`, if it was due and is no longer held, with the barrier that it was judged by.
    pub(super) fn take_overdue(&mut self, start: usize) -> Option<(I, u64)> {
        let began = sync::now();
        let object = self.pile.take(start);
        self.pace.excuse(sync::now().wrapping_sub(began));
        object.map(|object| (object, self.barrier()))
    }

    /// See [`Ring::stamp`].
    pub(super) fn stamp(&mut self) {
        self.ring.stamp();
    }

    /// Moves every object to `objects`, at the cost of a barrier if some need one, and gives the barrier
    /// to judge them by. Those stay that the kernel refuses a barrier for.
    pub(super) fn empty_into(&mut self, objects: &mut Vec<I>) -> u64 {
        self.ring.stamp();
        if self.ring.unfenced() > 0 {
            self.ring.fence();
        }
        self.ring.promote();
        objects.extend(self.pile.take_all());
        objects.extend(std::iter::from_fn(|| self.ring.pop_ready()));
        self.due = 0;
        self.barrier()
    }

    /// Takes over the objects of `other`, and its share of the limit.
    pub(super) fn absorb(&mut self, other: &mut Self) {
        while let Some(object) = other.ring.pop_any() {
            self.add(object);
        }
        self.pile.append(&mut other.pile);
        (self.pile_by, self.due) = (self.pile_by.max(other.barrier()), 0);
        self.share += mem::take(&mut other.share);
    }

    /// Takes from `other` as much of the limit as this lacks for the objects that it has.
    pub(super) fn take_share(&mut self, other: &mut Self) {
        let part = self.len().saturating_sub(self.share).min(other.share);
        (self.share, other.share) = (self.share + part, other.share - part);
    }

    /// Gives its share of the limit back, for a bin that is going.
    pub(super) fn resign(&mut self, quota: &Quota) {
        quota.give_back(mem::take(&mut self.share));
    }
}

impl<I: Item> Drop for Bin<I> {
    fn drop(&mut self) {
        let ring = std::iter::from_fn(|| self.ring.pop_any());
        for object in self.pile.take_all().chain(ring) {
            // SAFETY: a bin is dropped with objects only once their structure has no readers.
            _ = unsafe { object.free(true) };
        }
    }
}

#[cfg(all(test, not(waitless_loom)))]
mod tests;
