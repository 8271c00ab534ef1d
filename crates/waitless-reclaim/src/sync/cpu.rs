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

/// The number of the lowest of the first `count` bytes of `word` that equals `byte`, or else `count`,
/// which is below eight.
#[inline(always)]
pub fn find_byte(word: u64, byte: u8, count: usize) -> usize {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2", not(waitless_portable)))]
    // SAFETY: the target has these instructions, and they touch no memory.
    unsafe {
        use std::arch::x86_64 as x86;
        let once = x86::_mm_cvtsi32_si128(byte.into());
        let wanted = x86::_mm_shufflelo_epi16(x86::_mm_unpacklo_epi8(once, once), 0);
        let equal = x86::_mm_cmpeq_epi8(x86::_mm_cvtsi64_si128(word.cast_signed()), wanted);
        (x86::_mm_movemask_epi8(equal) | 1 << count).trailing_zeros() as usize
    }
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2", not(waitless_portable))))]
    {
        const ONES: u64 = u64::MAX / 0xff;
        let differences = word ^ (ONES * u64::from(byte));
        // Only a byte that is zero can be the first to borrow.
        let matches = differences.wrapping_sub(ONES) & !differences & (ONES << 7);
        (matches | 0x80 << (8 * count)).trailing_zeros() as usize / 8
    }
}

#[cfg(test)]
#[test]
fn the_lowest_equal_byte_is_found() {
    const EDGES: [u8; 5] = [0, 1, 0x7f, 0x80, 0xff];
    for mut digits in 0..5_usize.pow(7) {
        let bytes = [(); 8].map(|()| (EDGES[digits % 5], digits /= 5).0);
        for (byte, count) in EDGES.into_iter().zip([6, 1, 3, 6, 7]) {
            let expected = bytes[..count].iter().position(|&it| it == byte).unwrap_or(count);
            assert_eq!(find_byte(u64::from_le_bytes(bytes), byte, count), expected);
        }
    }
}
