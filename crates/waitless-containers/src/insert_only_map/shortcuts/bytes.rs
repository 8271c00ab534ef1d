//! Finding a byte among the sixteen of two words.

/// Bit *n* is set if byte *n* of `words` is `byte`, counting from the low end of the first word.
///
/// What waits for a cache miss clogs the processor, and keeps the next lookup from starting its own. So
/// the few instructions that this saves over [`portable`] count.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2", not(waitless_portable)))]
#[inline(always)]
pub(super) fn positions(byte: u8, [low, high]: [u64; 2]) -> u32 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set_epi64x, _mm_set1_epi8};
    // SAFETY: the target has SSE2, and these touch no memory.
    unsafe {
        let all = _mm_set_epi64x(high as i64, low as i64);
        _mm_movemask_epi8(_mm_cmpeq_epi8(all, _mm_set1_epi8(byte as i8))) as u32
    }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2", not(waitless_portable))))]
pub(super) use portable as positions;

/// `positions`, for any processor.
#[allow(dead_code, reason = "where it is not chosen, only the test uses it")]
#[inline(always)]
pub(super) fn portable(byte: u8, words: [u64; 2]) -> u32 {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    /// Multiplying by this gathers the lowest bit of each byte in the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let [low, high] = words.map(|word| {
        let differences = word ^ u64::from_ne_bytes([byte; 8]);
        // Adding carries into a byte's top bit if any of its low bits is set.
        let zeros = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        ((zeros >> 7).wrapping_mul(GATHER) >> 56) as u32
    });
    low | high << 8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_versions_find_exactly_the_equal_bytes() {
        for (byte, flip) in [(0, 1), (1, 1), (0x7f, 0x80), (0x80, 0x80), (0xff, 0xff)] {
            for expected in (0..=u32::from(u16::MAX)).step_by(if cfg!(miri) { 999 } else { 1 }) {
                let bytes =
                    std::array::from_fn(
                        |n| if expected >> n & 1 == 1 { byte } else { byte ^ flip },
                    );
                let all = u128::from_le_bytes(bytes);
                let words = [all as u64, (all >> 64) as u64];
                assert_eq!((positions(byte, words), portable(byte, words)), (expected, expected));
            }
        }
    }
}
