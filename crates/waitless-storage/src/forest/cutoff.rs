//! Knowing when no running transaction can have values in a generation.
//!
//! A transaction allocates in whichever generation is the youngest at that moment. So all that used one
//! began at or before its *cutoff*: any end of the log that was read after the next one had started. The
//! LSN that is given to `advance` was read before that, and is no cutoff for the generation that it ends.
//!
//! It is one for those that the same thread had already seen end, at its previous call. Another thread's
//! calls prove nothing, as ours may have stalled since it read the log. A thread that has made no call yet
//! is taken to have stalled for at most one generation.

use std::collections::{HashMap, VecDeque};
use std::thread::{self, ThreadId};

/// The most threads that are remembered. The one that called longest ago makes way.
const THREADS: usize = 1024;

#[derive(Default)]
pub(super) struct Cutoffs {
    /// A generation's number, and the cutoff of all below it. The numbers rise.
    known: VecDeque<(u64, u64)>,
    /// The youngest generation at the end of each thread's last call.
    seen: HashMap<ThreadId, u64>,
}

impl Cutoffs {
    /// A call begins with `now`, which its thread read beforehand.
    pub(super) fn enter(&mut self, youngest: u64, now: u64) {
        let seen = self.seen.get(&thread::current().id()).copied();
        self.close_below(seen.unwrap_or(youngest.saturating_sub(1)), now);
    }

    pub(super) fn leave(&mut self, youngest: u64) {
        self.seen.insert(thread::current().id(), youngest);
        if self.seen.len() > THREADS {
            let stalest = self.seen.iter().min_by_key(|it| it.1).map(|it| *it.0);
            stalest.map(|thread| self.seen.remove(&thread));
        }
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
