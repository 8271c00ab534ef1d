//! Iteration.
//!
//! A walk cuts the range of hashes into regions of a line or two, and reads each region line by line.
//! That does not depend on the table's size, so it meets no key twice and misses none.
//!
//! People remove keys in the order that they meet them. If that emptied one end of the range, the
//! table would be sized for few keys and hold them all in a few lines. So a walk takes its regions in
//! bit-reversed order, which thins the table evenly, and starts at a place that every removal moves.

use std::cmp::Reverse;
use std::ops::Range;

use super::RawMap;
use super::entry::{Held, ShortHash};
use super::read::Batch;

/// The order of a walk. It is the same for as long as the map does not change.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    /// There are 2^`bits` regions.
    pub(crate) bits: u32,
    start: u64,
}

impl Route {
    pub(crate) fn of<K, V>(map: &RawMap<K, V>) -> Self {
        let bits = (map.len() / 4).max(2).ilog2().min(24);
        Self { bits, start: (map.removals() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) }
    }

    /// The first hash of the region at `turn`, and of the region after it.
    fn region(self, turn: usize) -> (ShortHash, Option<ShortHash>) {
        let shift = 64 - self.bits;
        let first = ShortHash::new(((turn as u64).reverse_bits() ^ self.start) >> shift << shift);
        (first, first.next_line(shift))
    }
}

/// The entries of some regions.
pub(crate) struct Walk<'a, K, V> {
    map: &'a RawMap<K, V>,
    route: Route,
    turns: Range<usize>,
    /// Where the present region ends.
    end: Option<ShortHash>,
    /// What is left of the last line, and where the region goes on.
    batch: Batch<K, V>,
}

impl<'a, K, V> Walk<'a, K, V> {
    pub(crate) fn new(map: &'a RawMap<K, V>) -> Self {
        let route = Route::of(map);
        Self::part(map, route, 0..1 << route.bits)
    }

    pub(crate) fn part(map: &'a RawMap<K, V>, route: Route, turns: Range<usize>) -> Self {
        Self { map, route, turns, end: None, batch: Batch::default() }
    }
}

impl<K, V> Iterator for Walk<'_, K, V> {
    type Item = Held<K, V>;

    fn next(&mut self) -> Option<Held<K, V>> {
        while self.batch.entries.is_empty() {
            let from = match self.batch.next {
                Some(from) => from,
                None => {
                    let (from, end) = self.route.region(self.turns.next()?);
                    self.end = end;
                    from
                }
            };
            let inside = |hash: &ShortHash| self.end.is_none_or(|end| *hash < end);
            self.batch = self.map.batch(from);
            self.batch.next = self.batch.next.filter(inside);
            self.batch.entries.retain(|held| inside(&held.hash()));
            // Slots are in order of arrival, which a resize changes.
            self.batch.entries.sort_by_key(|held| Reverse(held.hash()));
        }
        self.batch.entries.pop()
    }
}
