//! Knowing when no running transaction can have values in a generation.
//!
//! A transaction allocates in whichever generation is the youngest at that moment. So all that used one
//! began at or before its *cutoff*: any end of the log that was read after the next one had started. The
//! LSN that is given to `advance` was read before that, and is no cutoff for the generation that it ends.
//!
//! It is one for those that the same thread had already seen end, at its previous call. Another thread's
//! calls prove nothing, as ours may have stalled since it read the log. A thread that has made no call yet
//! is taken to have stalled for at most one generation. One reading often serves two calls, `advance` and
//! `retire`, so an LSN that is given again counts as read before the previous call.

use std::collections::{HashMap, VecDeque};
use std::thread::{self, ThreadId};

/// The most threads that are remembered. The one that called longest ago makes way.
const THREADS: usize = 1024;

#[derive(Default)]
pub(super) struct Cutoffs {
    /// A generation's number, and the cutoff of all below it. The numbers rise.
    known: VecDeque<(u64, u64)>,
    last_calls: HashMap<ThreadId, Call>,
}

#[derive(Clone, Copy)]
struct Call {
    now: u64,
    /// The youngest generation at the end of the thread's call before this, and at the end of this.
    before: u64,
    after: u64,
}

impl Cutoffs {
    /// A call begins with `now`, which its thread read beforehand.
    pub(super) fn enter(&mut self, youngest: u64, now: u64) {
        let thread = thread::current().id();
        let last = self.last_calls.get(&thread).copied();
        let before = last.map_or(youngest.saturating_sub(1), |last| last.after);
        self.close_below(
            last.filter(|last| last.now == now).map_or(before, |last| last.before),
            now,
        );
        if last.is_none() && self.last_calls.len() == THREADS {
            let stalest = self.last_calls.iter().min_by_key(|it| it.1.after).map(|it| *it.0);
            stalest.map(|thread| self.last_calls.remove(&thread));
        }
        self.last_calls.insert(thread, Call { now, before, after: youngest });
    }

    pub(super) fn leave(&mut self, youngest: u64) {
        self.last_calls.entry(thread::current().id()).and_modify(|call| call.after = youngest);
    }

    /// `now` was read after generation `number` had started.
    pub(super) fn close_below(&mut self, number: u64, now: u64) {
        if self.known.back().is_none_or(|&(last, _)| last < number) {
            self.known.push_back((number, now));
        }
    }

    /// A transaction that began at the cutoff itself may have begun before it was read.
    pub(super) fn is_passed(&self, generation: u64, mark: u64) -> bool {
        let first = self.known.partition_point(|&(number, _)| number <= generation);
        mark == u64::MAX || self.known.get(first).is_some_and(|&(_, cutoff)| mark > cutoff)
    }

    /// The generations below `head` have gone.
    pub(super) fn forget_below(&mut self, head: u64) {
        self.known.drain(..self.known.partition_point(|&(number, _)| number <= head));
    }
}
