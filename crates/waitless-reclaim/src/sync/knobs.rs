//! What tests can force and count. In a normal build it all compiles to nothing.

use std::cell::Cell;

/// Whether this is a build for loom or for the adversarial scheduler.
pub const UNDER_TEST: bool = cfg!(any(waitless_loom, waitless_sched));

crate::local! { static FORCED: Cell<bool> = Cell::new(false); }
crate::local! { static SLOW_PATHS: Cell<u64> = Cell::new(0); }

/// Makes the calling thread skip every fast path, or stop doing so.
#[cfg(any(waitless_loom, waitless_sched))]
pub fn force_slow_path(forced: bool) {
    FORCED.with(|cell| cell.set(forced));
}

/// How many operations the calling thread has announced.
#[cfg(any(waitless_loom, waitless_sched))]
pub fn slow_paths() -> u64 {
    SLOW_PATHS.with(Cell::get)
}

/// Whether the calling thread must skip its fast path.
#[inline(always)]
pub fn slow_path_is_forced() -> bool {
    UNDER_TEST && FORCED.with(Cell::get)
}

#[inline(always)]
pub(crate) fn count_slow_path() {
    if UNDER_TEST {
        SLOW_PATHS.with(|count| count.set(count.get() + 1));
    }
}
