//! Retiring one object, and freeing a few in its stead.

use std::cell::Cell;
use std::mem;

use super::bin::{Bin, Rules, Turn};
use super::lane::Boxed;
use super::nesting::{self, Emptying, Frame};
use super::pile::Doomed;
use super::{Deal, Item, Lane, Limits, List, Writer};
use crate::hp::scan;
use crate::sync;
use crate::thread::Thread;

/// A writer that has earned a longer queue than this takes the common bin to its own lane.
const COMMON_MOST: usize = 15;
/// How many lanes the end of a batch looks at, for one whose thread has gone.
const NEIGHBOURS: usize = 4;

/// A thread that goes from one structure to the next would run a barrier for each, since each is
/// written rarely. So while it keeps this pace, in nanoseconds, each may keep `SLACK` values for later.
const HURRY: u64 = 10_000;
const SLACK: usize = 3;

crate::local! {
    /// When this thread last left a checkpoint, and how often in a row it has hurried, and the stamp.
    static LAST: Cell<(u64, u8, Option<u64>)> = Cell::new((0, 0, None));
}

impl<'a, I: Item, X: Default> Writer<'a, I, X> {
    /// What the structure keeps for this thread.
    #[inline(always)]
    pub fn extra(&self) -> &'a X {
        &self.lane.unwrap_or_else(|| self.list.lane(self.me)).extra
    }

    /// Frees `object` once nothing protects it, and up to three others now. Wait-free.
    ///
    /// It says whether the object is *overdue*: this thread keeps no batch, so it would have gone now
    /// if it were not held. See [`free_overdue`](Self::free_overdue).
    ///
    /// # Safety
    ///
    /// As for [`Garbage::retire`](crate::hp::Garbage::retire).
    #[inline(always)]
    pub unsafe fn retire(&self, object: I, limits: impl FnOnce() -> Limits) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.retire_stamped(object, None, limits) }
    }

    /// [`retire`](Self::retire), where any barrier that has started since `stamp` will do. So objects
    /// that were unlinked together share a barrier and a scan, even if each has a list of its own.
    ///
    /// # Safety
    ///
    /// As for `retire`, and the stamp must have been taken after the object was unlinked.
    #[inline(always)]
    pub(in crate::hp) unsafe fn retire_stamped(
        &self,
        object: I,
        stamp: Option<u64>,
        limits: impl FnOnce() -> Limits,
    ) -> bool {
        let steady = match self.lane {
            // SAFETY: it is our seat's lane, and a bin calls no code that could use it.
            Some(lane) => unsafe {
                lane.try_with(
                    #[inline(always)]
                    |bin| match bin {
                        Some(bin) => match bin.exchange(object) {
                            Ok(None) => (Ok(None), 1),
                            other => (other, 0),
                        },
                        None => (Err(object), 0),
                    },
                )
            },
            None => Err(object),
        };
        match steady {
            Ok(None) => {}
            Ok(Some((oldest, barrier))) => _ = self.list.free(self.me, oldest, barrier),
            Err(object) => {
                return self.me.aside(
                    #[inline(always)]
                    |me| self.list.settle(me, Some(object), stamp, limits()),
                );
            }
        }
        false
    }

    /// Frees the object at `start`, which was overdue, unless it is still held or has moved on. Wait-free.
    pub fn free_overdue(&self, start: usize) {
        let Self { list, me, .. } = *self;
        if nesting::is_inside(list.scopes()) || nesting::is_deep() {
            return;
        }
        list.in_frame(me, Limits::NONE, || {
            if let Some((object, barrier)) = list.with_bin(me, |bin| bin.take_overdue(start)) {
                list.free(me, object, barrier);
            }
        });
    }

    /// An object that could be freed now and that `fits`, so that the caller can use its memory again.
    /// `empty` has been run on it, and `drops` says whether that runs a destructor. Wait-free.
    ///
    /// # Safety
    ///
    /// `fits` runs while the bin is borrowed, so it must not use this list.
    #[inline(always)]
    pub unsafe fn recycle(
        &self,
        drops: bool,
        fits: impl FnOnce(&I) -> bool,
        empty: impl FnOnce(&I),
    ) -> Option<I> {
        let _emptying = if drops { Some(Emptying::begin()?) } else { None };
        // SAFETY: as in `retire`. The caller vouches for `fits`.
        let oldest = unsafe {
            self.lane?.try_with(
                #[inline(always)]
                |bin| {
                    let oldest = bin.and_then(|bin| bin.recycle(drops, fits));
                    let added = -isize::from(oldest.is_some());
                    (oldest, added)
                },
            )
        };
        oldest.inspect(empty)
    }

    /// Frees what it can of a list that this thread has stopped writing to. The thread's own writes keep
    /// its scan fresh enough. Wait-free.
    pub(in crate::hp) fn tidy(&self, deal: Deal<I, X>) {
        let Self { list, me, .. } = *self;
        if !list.has_common_objects() || nesting::is_inside(list.scopes()) {
            return;
        }
        Frame::run(list.scopes()[0], |frame| {
            loop {
                let (doomed, barrier, _) = list.turn(me, None, None, Limits::NONE);
                deal(list, Vec::from_iter(doomed), &mut |object| {
                    _ = list.free(me, object, barrier)
                });
                if !frame.pay_one() {
                    break;
                }
            }
        });
    }

    /// Does what a retirement would, for a thread that may go a long time without one. Wait-free.
    pub fn nudge(&self, limits: Limits) {
        let waiting = self.list.common.len() + self.lane.map_or(0, Lane::len);
        if waiting > 0 && !nesting::is_inside(self.list.scopes()) {
            // Nothing new comes in, so no new barrier would prompt a new scan.
            scan::expire();
            self.list.settle(self.me, None, None, limits);
        }
    }
}

impl<I: Item, X: Default> List<I, X> {
    /// Lets the next barrier serve what this thread has retired so far, whoever runs it. Wait-free.
    pub(in crate::hp) fn stamp(&self, me: &Thread) {
        self.with_bin(me, Bin::stamp);
    }

    /// Frees an object that a bin has let go, unless it asks to stay. It says whether it did.
    #[inline(always)]
    fn free(&self, me: &Thread, object: I, barrier: u64) -> bool {
        // SAFETY: a bin lets go only of what is free.
        let Some(stays) = (unsafe { object.free(false) }) else { return true };
        me.aside(
            #[inline(always)]
            |me| self.with_bin(me, |bin| bin.keep(stays, barrier)),
        );
        false
    }

    /// Runs `work` on our own lane's bin, which takes over `spare`.
    pub(super) fn with_lane<R>(
        &self,
        me: &Thread,
        spare: Option<Boxed<I>>,
        work: impl FnOnce(&mut Bin<I>) -> R,
    ) -> R {
        // SAFETY: it is our seat's lane, and every `work` only calls the bin.
        unsafe { self.lane(me).with(spare, || self.lanes.wake(me), work) }
    }

    /// Runs `work` on the bin that this thread should use.
    #[inline(never)]
    fn with_bin<R>(&self, me: &Thread, work: impl FnOnce(&mut Bin<I>) -> R) -> R {
        let sparse = self.kind.sparse && !self.lanes.find(me).is_some_and(Lane::has_bin);
        let Some(mut common) = sparse.then(|| self.common.borrow()).flatten() else {
            return self.with_lane(me, None, work);
        };
        let (result, allowed) = common.with(|bin| (work(bin), bin.allowed()));
        if allowed > COMMON_MOST {
            self.with_lane(me, Some(common), |_| ());
            self.common.restore(None);
        } else {
            self.common.restore(Some(common));
        }
        result
    }

    /// Adds `object`, if there is one, and runs a checkpoint. It says whether the object is overdue.
    #[cold]
    fn settle(&self, me: &Thread, object: Option<I>, stamp: Option<u64>, limits: Limits) -> bool {
        let can_wait = || !self.quota.is_limited() && self.waiting() < limits.most;
        if nesting::defer(self.scopes()) || (nesting::is_deep() && can_wait()) {
            self.with_lane(me, None, |bin| object.into_iter().for_each(|new| bin.add(new)));
            return false;
        }
        let mut is_overdue = false;
        self.in_frame(me, limits, || is_overdue = self.checkpoint(me, object, stamp, limits));
        is_overdue
    }

    /// Runs `work`, and then a checkpoint for each object that destructors retire to this list meanwhile.
    fn in_frame(&self, me: &Thread, limits: Limits, work: impl FnOnce()) {
        Frame::run(self.scopes()[0], |frame| {
            work();
            while frame.pay_one() {
                self.checkpoint(me, None, None, limits);
            }
        });
    }

    /// Takes a [`turn`](Self::turn), and frees what that gives. It says whether `object` is overdue.
    fn checkpoint(
        &self,
        me: &Thread,
        object: Option<I>,
        stamp: Option<u64>,
        limits: Limits,
    ) -> bool {
        let (doomed, barrier, mut due) = self.turn(me, object, stamp, limits);
        for object in doomed {
            let start = object.extent().0;
            if self.free(me, object, barrier) {
                due.take_if(|new| *new == start);
            }
        }
        due.is_some()
    }

    /// Adds `object`, and sets the bin's length. It gives the objects to free, the barrier that they were
    /// judged by, and the address of `object` if that is due at once.
    fn turn(
        &self,
        me: &Thread,
        object: Option<I>,
        stamp: Option<u64>,
        limits: Limits,
    ) -> (Doomed<I>, u64, Option<usize>) {
        let (now, (last, hurried, last_stamp)) = (sync::now(), LAST.with(Cell::get));
        // Objects with one stamp share a barrier anyway, so they count as one write.
        let step = u8::from(stamp.is_none() || stamp != last_stamp);
        let hurried = if now.wrapping_sub(last) < HURRY { hurried.saturating_add(step) } else { 0 };
        let patient = limits.most > 0
            && hurried > 8
            && !self.quota.is_limited()
            && !object.as_ref().is_some_and(I::is_urgent);
        let waits = object.as_ref().filter(|_| !patient).map(|object| object.extent().0);
        let (Turn { doomed, now, .. }, barrier, keeps_nothing) = self.with_bin(me, |bin| {
            match (object, stamp) {
                (Some(object), Some(stamp)) => bin.add_stamped(object, stamp),
                (Some(object), None) => bin.add(object),
                (None, _) => {}
            }
            let slack = if patient { SLACK } else { 0 };
            let mut turn = bin.checkpoint(&Rules { limits, quota: &self.quota, now, slack });
            if turn.ended_batch || bin.has_ward {
                self.tend_neighbour(bin, &mut turn.doomed);
            }
            (turn, bin.barrier(), bin.keeps_nothing())
        });
        LAST.with(|last| last.set((now, hurried, stamp)));
        (doomed, barrier, waits.filter(|_| keeps_nothing))
    }

    /// Adds to `doomed` from the bin of a thread that has exited: the same as last time if that had more, or
    /// else the first in the next few lanes.
    fn tend_neighbour(&self, bin: &mut Bin<I>, doomed: &mut Doomed<I>) {
        if mem::take(&mut bin.has_ward) {
            self.lanes.get(bin.neighbour).inspect(|lane| _ = self.tend(bin, lane, doomed));
            return;
        }
        for (seat, lane) in self.lanes.round(bin.neighbour).take(NEIGHBOURS) {
            bin.neighbour = seat;
            if self.tend(bin, lane, doomed) {
                return;
            }
        }
    }

    /// `lane` is that of the bin's neighbour. This says whether it had a bin, and no thread.
    fn tend(&self, bin: &mut Bin<I>, lane: &Lane<I, X>, doomed: &mut Doomed<I>) -> bool {
        let seat = bin.neighbour;
        let work = |ward: Option<&mut Bin<I>>| {
            let Some(ward) = ward else { return (false, 0) };
            let before = doomed.len();
            bin.tend(ward, &self.quota, doomed);
            (ward.len() == 0, before.wrapping_sub(doomed.len()).cast_signed())
        };
        // SAFETY: the visit holds that lane's seat, and `work` only calls the bins. An empty bin has given
        // back its share, and frees nothing as it is dropped.
        let visit = |_: &Thread| unsafe { drop(lane.try_with(work).then(|| lane.take())) };
        lane.has_bin() && Thread::visit(seat, visit).is_some()
    }
}
