//! How an array's indices are cut into chunks.

/// No array has this many elements. The limit keeps every index exact as an `f64`.
pub(super) const MAX_LEN: usize = 1 << if usize::BITS < 64 { 30 } else { 46 };

const MANTISSA: u32 = f64::MANTISSA_DIGITS - 1;

/// Why [`Growth::new`] refused its arguments.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GrowthError {
    /// The factor was 1 or less, or not a number.
    #[error("the growth factor must be above 1, but it is {0}")]
    Factor(f64),
    /// The initial size was above [`Growth::MAX_INITIAL_SIZE`].
    #[error("the initial size must be at most {max}, but it is {0}", max = Growth::MAX_INITIAL_SIZE)]
    InitialSize(usize),
}

/// The size of an array's first chunk, and how fast the array grows from there.
///
/// The default starts at 4 elements and doubles.
///
/// Both are rounded, so that finding an index takes no search. The factor is rounded down to 1.125,
/// 1.25, 1.5, 2 or 4, or up to 1.125; under a factor below 2, chunks repeat a size 8, 4 or 2 times
/// and then double. The initial size is rounded up to a power of two, or to three times one under
/// a factor of 4.
///
/// ```
/// use waitless_containers::dynamic_array::Growth;
///
/// let growth = Growth::new(100, 1.6)?;
/// assert_eq!((growth.initial_size(), growth.factor()), (128, 1.5));
/// assert!(Growth::new(100, 1.0).is_err());
/// # Ok::<(), waitless_containers::dynamic_array::GrowthError>(())
/// ```
// The bits of a float are a logarithm that is linear between powers of two. So the chunk of an
// index is the top bits of `index + origin` as a float, and the factor only picks how many bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Growth {
    /// A power of two, as the bits of an `f64`.
    origin: u64,
    /// The low bits of the float, which do not count.
    shift: u8,
    /// How many chunks the small directory lists.
    near: u16,
}

impl Growth {
    /// The largest initial size.
    pub const MAX_INITIAL_SIZE: usize = MAX_LEN >> 6;

    pub(super) const DEFAULT: Self = Self::with(4, MANTISSA);

    /// Checks and rounds the two settings.
    ///
    /// # Errors
    ///
    /// [`GrowthError`] if the factor is not above 1, or the size is past the limit.
    pub fn new(initial_size: usize, factor: f64) -> Result<Self, GrowthError> {
        if initial_size > Self::MAX_INITIAL_SIZE {
            return Err(GrowthError::InitialSize(initial_size));
        }
        let size = initial_size.next_power_of_two();
        Ok(match factor {
            4.0.. => Self::with(initial_size.div_ceil(3).next_power_of_two(), MANTISSA + 1),
            2.0.. => Self::with(size, MANTISSA),
            1.5.. => Self::with(size << 1, MANTISSA - 1),
            1.25.. => Self::with(size << 2, MANTISSA - 2),
            _ if factor > 1.0 => Self::with(size << 3, MANTISSA - 3),
            _ => return Err(GrowthError::Factor(factor)),
        })
    }

    const fn with(origin: usize, shift: u32) -> Self {
        // It covers six doublings, which is too long a run for loom.
        let near = if cfg!(waitless_loom) { 1 } else { 96 >> (shift - (MANTISSA - 4)) };
        Self { origin: (origin as f64).to_bits(), shift: shift as u8, near }
    }

    /// The number of elements in the first chunk, after rounding.
    pub fn initial_size(self) -> usize {
        self.start(1)
    }

    /// The growth factor, after rounding.
    #[doc(alias = "growth_factor")]
    pub fn factor(self) -> f64 {
        1.0 + self.initial_size() as f64 / self.origin()
    }

    #[inline]
    fn origin(self) -> f64 {
        f64::from_bits(self.origin)
    }

    /// The chunk that holds `index`, which is at most [`MAX_LEN`].
    #[inline]
    pub(super) fn chunk_of(self, index: usize) -> usize {
        // A signed integer converts in one instruction, which on some processors is faster than `ilog2`.
        let bits = (index as i64 as f64 + self.origin()).to_bits();
        ((bits - self.origin) >> self.shift) as usize
    }

    /// [`chunk_of`](Self::chunk_of), for a caller that cannot go on until it has the answer. Floats are
    /// faster when many lookups overlap, but integers give one answer sooner.
    #[inline]
    pub(super) fn chunk_of_now(self, index: usize) -> usize {
        if u32::from(self.shift) != MANTISSA {
            return self.chunk_of(index);
        }
        // Doubling needs only the exponent.
        let origin_log = (self.origin - 1_f64.to_bits()) >> MANTISSA;
        (((index >> origin_log) + 1) | 1).ilog2() as usize
    }

    /// The first index of `chunk`. Chunks that start past [`MAX_LEN`] are empty.
    #[inline]
    pub(super) fn start(self, chunk: usize) -> usize {
        let bound = f64::from_bits(self.origin + ((chunk as u64) << self.shift));
        ((bound - self.origin()) as u64).min(MAX_LEN as u64) as usize
    }

    pub(super) fn len(self, chunk: usize) -> usize {
        self.start(chunk + 1) - self.start(chunk)
    }

    /// The last chunk that the small directory lists. It starts with chunk 1.
    #[inline]
    pub(super) fn near(self) -> usize {
        usize::from(self.near)
    }

    /// How many chunks there can be.
    pub(super) fn chunks(self) -> usize {
        self.chunk_of(MAX_LEN - 1) + 1
    }
}

impl Default for Growth {
    fn default() -> Self {
        Self::DEFAULT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_tile_every_index_at_the_promised_rate() {
        let factors = [(1.01, 1.125), (1.3, 1.25), (1.5, 1.5), (3.9, 2.0), (f64::INFINITY, 4.0)];
        for (asked, rounded) in factors {
            for size in [0, 1, 2, 3, 7, 100, 4096, Growth::MAX_INITIAL_SIZE] {
                let growth = Growth::new(size, asked).unwrap();
                assert_eq!(growth.factor(), rounded);
                assert!((size.max(1)..=(2 * size).max(3)).contains(&growth.initial_size()));
                assert_eq!((growth.start(0), growth.start(growth.chunks())), (0, MAX_LEN));
                for chunk in 0..growth.chunks() {
                    let (start, end) = (growth.start(chunk), growth.start(chunk + 1));
                    assert_eq!((growth.chunk_of(start), growth.chunk_of(end - 1)), (chunk, chunk));
                    assert_eq!([start, end - 1].map(|at| growth.chunk_of_now(at)), [chunk; 2]);
                    assert!(
                        end as f64 + growth.origin() <= (start as f64 + growth.origin()) * rounded
                    );
                }
            }
        }
    }

    #[test]
    fn bad_settings_are_named() {
        for factor in [1.0, 0.5, -3.0, f64::NAN] {
            assert!(matches!(Growth::new(1, factor), Err(GrowthError::Factor(_))));
        }
        assert_eq!(Growth::new(usize::MAX, 2.0), Err(GrowthError::InitialSize(usize::MAX)));
    }
}
