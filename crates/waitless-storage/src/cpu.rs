//! All in this crate that is specific to a processor.

/// Whether `wide` has vector instructions to use here.
pub(crate) const HAS_VECTORS: bool = cfg!(all(
    any(target_feature = "sse2", target_feature = "neon"),
    target_endian = "little",
    not(waitless_portable)
));

/// Starts to bring `address`, which may dangle, into the cache. It does nothing except on x86-64.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    #[cfg(all(target_arch = "x86_64", not(any(miri, waitless_portable))))]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has SSE, and a prefetch is a hint that is valid for any address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
    }
    let _ = address;
}
