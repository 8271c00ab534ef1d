//! Learning from crossbeam-epoch when no guard can still see something.
//!
//! The collector only ever sets a flag. The forest keeps what it retires, so values are dropped by
//! upkeep or by the forest's drop: never inside a reader's `pin`, and whatever guards were forgotten.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_epoch::{Collector, LocalHandle};

/// Upkeep's own place in the collector. Registering for each pass would pile up garbage behind a
/// stalled guard.
pub(super) struct Clock(LocalHandle);

// SAFETY: a `LocalHandle` is `!Send` because it shares unsynchronised counters with its guards; it
// keeps nothing in thread-local storage. No guard outlives a method here, so all of it moves at once.
unsafe impl Send for Clock {}

/// Over once every guard that existed at its start is gone.
pub(super) struct Grace(Arc<AtomicBool>);

impl Clock {
    pub(super) fn new(collector: &Collector) -> Self {
        Self(collector.register())
    }

    pub(super) fn start(&mut self) -> Grace {
        let over = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&over);
        // ORDERING: Release pairs with the Acquire in `is_over`, passing on the readers' unpinning.
        self.0.pin().defer(move || flag.store(true, Release));
        Grace(over)
    }

    /// Ends `grace`, and those before it, unless a guard is in the way.
    pub(super) fn hurry(&mut self, grace: &Grace) {
        // Two epochs must pass. But a flush runs only a few batches, and dropped handles leave theirs
        // in the queue, so a long backlog can take more than one pass.
        for _ in 0..64 {
            if grace.is_over() {
                return;
            }
            self.0.pin().flush();
        }
    }
}

impl Grace {
    pub(super) fn is_over(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `Clock::start`.
        self.0.load(Acquire)
    }
}
