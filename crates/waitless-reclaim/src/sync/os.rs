//! All that this crate asks of Linux, and the fallback for other systems.

pub(super) use chosen::{fence_all_threads, millis, register};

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

    pub(crate) fn millis() -> u64 {
        let now = clock_gettime(ClockId::Monotonic);
        now.tv_sec as u64 * 1000 + now.tv_nsec as u64 / 1_000_000
    }
}

/// No system call here, so the mode is always fenced and the clock is never read.
#[cfg(not(all(target_os = "linux", not(any(miri, waitless_portable)))))]
mod chosen {
    pub(crate) fn register() -> bool {
        false
    }

    pub(crate) fn fence_all_threads() -> bool {
        false
    }

    pub(crate) fn millis() -> u64 {
        0
    }
}

#[test]
#[cfg(waitless_portable)]
fn the_portable_build_uses_fences() {
    assert!(!register() && !crate::hp::is_asymmetric());
}
