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

/// [`prefetch`], for a line that the caller is going to write.
#[inline(always)]
pub fn prefetch_to_write(address: *const u8) {
    #[cfg(all(target_arch = "x86_64", not(any(miri, waitless_portable))))]
    // SAFETY: it never faults, and a processor that lacks it takes it for no operation.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    let _ = address;
}
