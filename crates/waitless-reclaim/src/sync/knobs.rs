//! What tests can force and count. In a normal build it all compiles to nothing.

use std::cell::Cell;

/// Whether this is a build for loom or for the adversarial scheduler.
pub const UNDER_TEST: bool = cfg!(any(waitless_loom, waitless_sched));

crate::local! { static FORCED: Cell<bool> = Cell::new(false); }
crate::local! { static SLOW_PATHS: Cell<u64> = Cell::new(0); }
crate::local! { static CLOCK: Cell<Clock> = Cell::new(Clock { readings: 0, now: 1 << 40, tick: None }); }

/// What a thread has in place of the real clock, so that a test's runs can be repeated.
#[derive(Clone, Copy)]
struct Clock {
    readings: u64,
    now: u64,
    tick: Option<u64>,
}

/// Makes the calling thread's clock gain `nanos` at each reading. Left alone it runs fast and slow
/// by turns, so that the thread is now a rare writer and now a busy one.
#[cfg(any(waitless_loom, waitless_sched))]
pub fn set_clock_tick(nanos: u64) {
    CLOCK.with(|clock| clock.set(Clock { tick: Some(nanos), ..clock.get() }));
}

/// The time in nanoseconds, from no particular origin.
#[inline]
pub(crate) fn now() -> u64 {
    if !UNDER_TEST {
        return super::os::nanos();
    }
    CLOCK.with(|clock| {
        let Clock { readings, now, tick } = clock.get();
        let now = now + tick.unwrap_or(if readings % 64 < 16 { 10_000_000 } else { 100 });
        clock.set(Clock { readings: readings + 1, now, tick });
        now
    })
}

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
