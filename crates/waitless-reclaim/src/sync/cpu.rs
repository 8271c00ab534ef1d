//! All in this crate that is specific to a processor.

/// Starts to bring `address`, which may dangle, into the cache. It is only a hint, and does nothing
/// on other processors than x86-64.
#[inline(always)]
pub fn prefetch(address: *const u8) {
    #[cfg(all(target_arch = "x86_64", not(waitless_portable)))]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}
