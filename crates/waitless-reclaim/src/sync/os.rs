//! All that this crate asks of Linux, and the fallback for other systems.

pub(super) use chosen::{fence_all_threads, nanos, register};

#[cfg(all(target_os = "linux", not(any(miri, waitless_portable))))]
mod chosen {
    use rustix::thread::{MembarrierCommand, membarrier};
    use rustix::time::{ClockId, clock_gettime};

    pub(crate) fn register() -> bool {
        membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok() && fence_all_threads()
    }

    pub(crate) fn fence_all_threads() -> bool {
        membarrier(MembarrierCommand::PrivateExpedited).is_ok()
    }

    pub(crate) fn nanos() -> u64 {
        let now = clock_gettime(ClockId::Monotonic);
        now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
    }
}

/// No barrier call here, so the mode is always fenced, and the clock only paces batches.
#[cfg(not(all(target_os = "linux", not(any(miri, waitless_portable)))))]
mod chosen {
    pub(crate) fn register() -> bool {
        false
    }

    pub(crate) fn fence_all_threads() -> bool {
        false
    }

    /// An `Instant` would need a shared origin. If this clock is set, one batch ends early.
    pub(crate) fn nanos() -> u64 {
        // Where there is no system, asking the time panics. Batches then end by count alone.
        if cfg!(target_os = "unknown") {
            return 0;
        }
        std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as u64)
    }
}

#[test]
#[cfg(waitless_portable)]
fn the_portable_build_uses_fences() {
    assert!(!register() && !crate::hp::is_asymmetric());
}
