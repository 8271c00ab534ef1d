//! A count that threads change without sharing a cache line.

use super::{PerThread, Thread};
use crate::sync::{AtomicUsize, Ordering};

/// A sum of one share per seat. It is exact whenever no change is concurrent with the reading.
#[derive(Debug, Default)]
pub struct Counter(PerThread<AtomicUsize>);

impl Counter {
    /// Adds one.
    #[inline]
    pub fn increment(&self) {
        Thread::with(|thread| {
            let share = self.0.mine(thread);
            // ORDERING: a statistic, written only by the seat's holder.
            share.store(share.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        });
    }

    /// The share of the calling thread's seat.
    pub fn share(&self) -> usize {
        // ORDERING: a statistic.
        Thread::with(|thread| self.0.mine(thread).load(Ordering::Relaxed))
    }

    /// The sum, in one step per seat.
    pub fn get(&self) -> usize {
        // ORDERING: a statistic.
        self.0.iter().map(|share| share.load(Ordering::Relaxed)).sum()
    }
}
