//! Running other people's destructors.

use std::mem;
use std::panic::{self, AssertUnwindSafe};

/// Runs `work`. If it panics, the panic hook has reported that, and it goes no further.
#[inline(always)]
pub fn contain<R>(work: impl FnOnce() -> R) -> Option<R> {
    let forget = |payload| {
        // Dropping the payload may panic too.
        _ = panic::catch_unwind(AssertUnwindSafe(|| drop(payload))).map_err(mem::forget);
    };
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(forget).ok()
}
