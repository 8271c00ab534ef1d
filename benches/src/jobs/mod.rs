//! The rows of the `map_jobs` suite. Each peer works as its own docs advise: papaya and scc's
//! `HashIndex` pin one guard for a whole batch, and the maps with locks change values in place.
//!
//! Every map is filled on first use, so a row that is filtered out costs nothing.

pub mod bulk;
pub mod lookups;
pub mod serving;

use std::cell::LazyCell;
use std::time::Duration;

use crate::keys::{Draws, Skew};
use crate::steady;

/// How many threads share a map, in the jobs that have more than one.
const THREADS: usize = 2;

/// A contender whose `threads` threads each call `batch` over and over, with the map that `make`
/// returns, their own draws from `keys` keys, and scratch space of their own.
fn drawing<M: Sync, T: Default>(
    (threads, keys, skew): (usize, u32, Skew),
    make: impl FnOnce() -> M,
    batch: impl Fn(&M, &mut Draws, &mut T) -> u64 + Sync,
) -> impl FnMut() -> Duration {
    let map = LazyCell::new(make);
    move || {
        let (map, batch) = (&*map, &batch);
        steady(threads, |_| {
            let (mut draws, mut scratch) = (Draws::new(keys, skew), T::default());
            move || batch(map, &mut draws, &mut scratch)
        })
    }
}
