//! Keys for the maps. They are computed from their numbers, and the numbers drawn from a small
//! table, so that the only large thing that a row reads is the map.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::maps::Key;

/// How many keys one call of [`Numbered::batch`] visits.
pub const BATCH: u64 = 128;

/// How often each key comes up.
#[derive(Clone, Copy, Debug)]
pub enum Skew {
    /// All equally often.
    Uniform,
    /// By Zipf's law with exponent 1: the lower its number, the more often.
    Zipf,
}

impl Skew {
    /// Its name in the tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Zipf => "Zipf",
        }
    }
}

const QUANTILES: usize = 512;

/// One thread's stream of random key numbers.
#[derive(Clone, Debug)]
pub struct Draws {
    rng: fastrand::Rng,
    /// Ranges that are equally likely, each as its first number and its length.
    quantiles: [(u32, u32); QUANTILES],
}

impl Draws {
    /// Numbers below `count`. No two streams are alike, so no round finds its keys in the cache.
    pub fn new(count: u32, skew: Skew) -> Self {
        static STREAMS: AtomicU64 = AtomicU64::new(0);
        let bound = |quantile: usize| {
            let share = quantile as f64 / QUANTILES as f64;
            match skew {
                Skew::Uniform => (f64::from(count) * share) as u32,
                // The inverse of the law's integral.
                Skew::Zipf => (f64::from(count) + 1.0).powf(share) as u32 - 1,
            }
        };
        Self {
            rng: fastrand::Rng::with_seed(STREAMS.fetch_add(1, Relaxed)).fork(),
            quantiles: std::array::from_fn(|at| (bound(at), bound(at + 1) - bound(at))),
        }
    }

    /// A key's number, and sixteen more random bits for choosing what to do with it.
    #[inline]
    pub fn draw(&mut self) -> (u64, u16) {
        let bits = self.rng.u64(..);
        let (first, len) = self.quantiles[(bits >> 16) as usize % QUANTILES];
        (u64::from(first) + (((bits >> 32) * u64::from(len)) >> 32), bits as u16)
    }
}

/// Every number below `count`, in an order that keeps the hot keys from being the first inserted.
pub fn scattered(count: u32) -> impl Iterator<Item = u64> {
    const PRIME: u64 = 2_654_435_761;
    let count = u64::from(count);
    (0..count).map(move |turn| (turn * PRIME + count / 2) % count)
}

/// A kind of key of which there is one for each number.
pub trait Numbered: Key {
    /// Its name in the tables.
    const NAME: &'static str;

    /// The key with this number.
    fn numbered(number: u64) -> Self;

    /// Passes [`BATCH`] draws to `visit`, each after its key, and returns how many that is.
    /// `scratch` starts empty, and is kept from one call to the next.
    fn batch(draws: &mut Draws, scratch: &mut Vec<Self>, visit: impl FnMut(&Self, u64, u16))
    -> u64;
}

impl Numbered for u64 {
    const NAME: &'static str = "integer";

    #[inline]
    fn numbered(number: u64) -> Self {
        number.wrapping_mul(0x2545_f491_4f6c_dd1d)
    }

    #[inline]
    fn batch(draws: &mut Draws, _: &mut Vec<Self>, mut visit: impl FnMut(&Self, u64, u16)) -> u64 {
        for _ in 0..BATCH {
            let (number, choice) = draws.draw();
            visit(&Self::numbered(number), number, choice);
        }
        BATCH
    }
}

const PREFIX: &str = "account:";

/// A letter from `a` to `p` for each four of the low 32 bits of `number`.
#[inline]
fn letters(number: u64) -> [u8; 8] {
    let nibbles = (number & 0x0f0f_0f0f) | (number & 0xf0f0_f0f0) << 28;
    (nibbles + u64::from_ne_bytes([b'a'; 8])).to_le_bytes()
}

impl Numbered for String {
    const NAME: &'static str = "string";

    fn numbered(number: u64) -> Self {
        [PREFIX, str::from_utf8(&letters(number)).expect("letters are ASCII")].concat()
    }

    #[inline]
    fn batch(
        draws: &mut Draws,
        scratch: &mut Vec<Self>,
        mut visit: impl FnMut(&Self, u64, u16),
    ) -> u64 {
        scratch.resize_with(BATCH as usize, || Self::numbered(0));
        // All are spelled before any is used: a wide load of bytes that were just stored would stall.
        let drawn: [_; BATCH as usize] = std::array::from_fn(|_| draws.draw());
        for (key, (number, _)) in scratch.iter_mut().zip(&drawn) {
            // SAFETY: whole characters are replaced by ASCII letters, so the string stays UTF-8.
            unsafe { key[PREFIX.len()..].as_bytes_mut() }.copy_from_slice(&letters(*number));
        }
        scratch.iter().zip(&drawn).for_each(|(key, &(number, choice))| visit(key, number, choice));
        BATCH
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_number_has_a_key_of_its_own() {
        assert_eq!(scattered(70_000).map(String::numbered).collect::<HashSet<_>>().len(), 70_000);
        String::batch(&mut Draws::new(70_000, Skew::Uniform), &mut Vec::new(), |key, number, _| {
            assert_eq!(*key, String::numbered(number));
        });
    }

    #[test]
    fn draws_follow_their_law() {
        for (skew, expected) in [(Skew::Uniform, 1_000), (Skew::Zipf, 50_000)] {
            let mut draws = Draws::new(10_000, skew);
            let numbers: Vec<u64> = (0..100_000).map(|_| draws.draw().0).collect();
            assert!(numbers.iter().all(|&number| number < 10_000));
            let lowest = numbers.iter().filter(|&&number| number < 100).count();
            assert!(lowest.abs_diff(expected) < expected / 5, "{skew:?}: {lowest}");
        }
    }
}
