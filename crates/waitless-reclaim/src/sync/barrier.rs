//! A pair of fences that act as two `SeqCst` fences, with nearly all the cost on one side.
//!
//! If one thread stores, calls [`light`] and loads, and another stores, calls [`heavy`] and loads,
//! then at least one of the loads sees the other's store. On Linux, `heavy` has the kernel fence
//! every running thread of the process, and `light` only restrains the compiler. Where that call is
//! missing or refused, or `WAITLESS_FENCED` is set, both are real fences.
//!
//! The call interrupts every core, so threads share it. Barriers are numbered as they start. A
//! thread takes a [`stamp`] after its stores, and any barrier with a higher number, whoever runs it,
//! is as good as its own.

use std::sync::atomic::{AtomicU64, Ordering, compiler_fence};

use crossbeam_utils::CachePadded;

use super::{fence, os};

const UNDECIDED: u64 = 0;
const ASYMMETRIC: u64 = 1;
const FENCED: u64 = 2;
/// The kernel has started to refuse, and the grace period has not been timed yet.
const REFUSED: u64 = 3;
// Any higher mode is also fenced, and is the time in nanoseconds from which `heavy` is sound again.

/// How long after a late refusal the stores of unfenced readers are certain to have drained.
const GRACE_NANOS: u64 = 50_000_000;

/// Not a step of any algorithm, so it is not one of the shim's atomics.
static MODE: AtomicU64 = AtomicU64::new(UNDECIDED);

struct Numbers {
    started: super::AtomicU64,
    /// Some barrier that has finished: the latest, unless an earlier one finished after it.
    finished: super::AtomicU64,
}

crate::global! {
    static NUMBERS: CachePadded<Numbers> = CachePadded::new(Numbers {
        started: super::AtomicU64::new(0),
        finished: super::AtomicU64::new(0),
    });
}

/// The cheap side.
#[inline(always)]
pub(crate) fn light() {
    // ORDERING: pairs with the system call, or with the fence, in `heavy`. The mode is read after
    // the caller's store, so that a late refusal finds that store already under way.
    compiler_fence(Ordering::SeqCst);
    if MODE.load(Ordering::Relaxed) != ASYMMETRIC {
        std::hint::cold_path();
        fence(Ordering::SeqCst);
    }
}

/// The costly side, which returns the barrier's number. It returns `None`, having ordered nothing,
/// for a short while after the kernel starts to refuse a call that it used to allow.
#[must_use]
pub(crate) fn heavy() -> Option<u64> {
    // ORDERING: the fence pairs with those in `light` and `stamp`. A stamp that missed this
    // increment has its fence before ours.
    let number = NUMBERS.started.fetch_add(1, Ordering::Relaxed) + 1;
    fence(Ordering::SeqCst);
    fence_the_others().then(|| {
        // ORDERING: Release pairs with the Acquire in `finished`.
        NUMBERS.finished.store(number, Ordering::Release);
        number
    })
}

/// A number that only barriers which follow the caller's stores exceed.
pub(crate) fn stamp() -> u64 {
    // ORDERING: pairs with the fence in `heavy`.
    fence(Ordering::SeqCst);
    started()
}

/// How many barriers this process has started.
pub fn started() -> u64 {
    // ORDERING: by itself it is a statistic.
    NUMBERS.started.load(Ordering::Relaxed)
}

/// The number of a barrier that has finished. The caller's later loads follow it.
pub(crate) fn finished() -> u64 {
    // ORDERING: Acquire pairs with the Release in `heavy`.
    NUMBERS.finished.load(Ordering::Acquire)
}

fn fence_the_others() -> bool {
    match decide() {
        FENCED => true,
        ASYMMETRIC if os::fence_all_threads() => true,
        mode @ (ASYMMETRIC | REFUSED) => {
            // The clock is read only once readers have been told to fence, so that a stall here can
            // lengthen the grace period but never cut it short.
            // ORDERING: SeqCst keeps the first exchange before the reading of the clock.
            _ = MODE.compare_exchange(mode, REFUSED, Ordering::SeqCst, Ordering::SeqCst);
            let from = os::nanos() + GRACE_NANOS;
            _ = MODE.compare_exchange(REFUSED, from, Ordering::SeqCst, Ordering::SeqCst);
            false
        }
        from => os::nanos() >= from,
    }
}

/// Picks the mode, once for the process. The kernel may take some milliseconds over it.
pub(crate) fn decide() -> u64 {
    // ORDERING: the mode publishes nothing; readers fence for as long as they see it undecided.
    let mode = MODE.load(Ordering::Relaxed);
    if mode != UNDECIDED {
        return mode;
    }
    let wanted = !cfg!(waitless_loom) && std::env::var_os("WAITLESS_FENCED").is_none();
    let mode = if wanted && os::register() { ASYMMETRIC } else { FENCED };
    // ORDERING: as above.
    MODE.compare_exchange(UNDECIDED, mode, Ordering::Relaxed, Ordering::Relaxed)
        .err()
        .unwrap_or(mode)
}

pub(crate) fn is_asymmetric() -> bool {
    decide() == ASYMMETRIC
}
