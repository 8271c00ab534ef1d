//! Counting entries, and deciding when a table should be replaced.

use std::ops::AddAssign;

use waitless_reclaim::hp::parts::Limits;
use waitless_reclaim::sync::{AtomicUsize, Ordering};
use waitless_reclaim::thread::Thread;

use super::RawMap;
use super::entry::ShortHash;
use super::locate::Lost;
use super::table::{self, Table, TableRef};

/// A table's lines, and so its bytes, must be countable.
const MOST_BITS: u8 = if usize::BITS < 64 { 24 } else { ShortHash::LINE_BITS };
/// A table this small is not worth shrinking.
const SMALL_BITS: u8 = if waitless_reclaim::sync::UNDER_TEST { 1 } else { 3 };
/// How many writes a thread makes for each piece of an old table that it frees.
const NUDGE_EVERY: usize = if waitless_reclaim::sync::UNDER_TEST { 4 } else { 64 };

/// How many entries a table of 2^`bits` lines takes before it grows: 4.5 to a line, at which about
/// one key in eight shares its slot. Loom cannot afford that many.
fn capacity(bits: u8) -> usize {
    if cfg!(waitless_loom) { 1 << bits } else { 9 << (bits - 1) }
}

pub(super) fn bits_for(entries: usize) -> Option<u8> {
    (1..=MOST_BITS).find(|&bits| capacity(bits) >= entries)
}

/// One seat's share of the length. Both counts wrap, since a seat may remove more than it adds.
///
/// ORDERING: statistics, written only by the seat's holder.
#[derive(Default)]
pub(super) struct Tally {
    len: AtomicUsize,
    removals: AtomicUsize,
    /// What `len` was when this seat last weighed the table.
    weighed: AtomicUsize,
    writes: AtomicUsize,
    nudged: AtomicUsize,
}

impl Tally {
    #[inline]
    pub(super) fn read(&self) -> Totals {
        Totals {
            len: self.len.load(Ordering::Relaxed),
            removals: self.removals.load(Ordering::Relaxed),
        }
    }
}

/// The sum of some tallies.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    len: usize,
    removals: usize,
}

impl AddAssign for Totals {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.len = self.len.wrapping_add(other.len);
        self.removals = self.removals.wrapping_add(other.removals);
    }
}

impl<K, V> RawMap<K, V> {
    /// A removal can be counted before the insertion that it undoes, so the sum may dip below zero.
    pub(crate) fn len(&self) -> usize {
        self.totals().len.cast_signed().max(0).cast_unsigned()
    }

    /// How many entries have been removed, wrapping.
    pub(super) fn removals(&self) -> usize {
        self.totals().removals
    }

    /// How many entries fit before the newest table grows.
    pub(crate) fn capacity(&self) -> usize {
        let attempt = || {
            let Some(root) = self.pin_root()? else { return Ok(0) };
            Ok::<_, Lost>(capacity(
                self.pin_next(root.table())?.as_ref().unwrap_or(&root).table().bits(),
            ))
        };
        loop {
            if let Ok(capacity) = attempt() {
                return capacity;
            }
        }
    }

    /// The capacity that the map never shrinks below.
    pub(crate) fn least_capacity(&self) -> usize {
        if self.least_bits > 1 { capacity(self.least_bits) } else { 0 }
    }

    /// Counts a change in `table`. Adding up the seats reads a cache line of each, so a seat does it
    /// only when its own share has moved by one entry for every 32 lines.
    #[inline(always)]
    pub(super) fn count(&self, me: &Thread, tally: &Tally, table: TableRef<'_>, change: isize) {
        let writes = tally.writes.load(Ordering::Relaxed);
        tally.writes.store(writes.wrapping_add(1), Ordering::Relaxed);
        if writes.is_multiple_of(NUDGE_EVERY) {
            if writes == 0 {
                // ORDERING: Release pairs with the Acquire in `totals`.
                self.writers.fetch_add(1, Ordering::Release);
            }
            self.rare.visitor(me).nudge(Limits::NONE);
            // A thread that has only added keys since last time has had no occasion to drop any.
            let len = tally.len.load(Ordering::Relaxed);
            if len.wrapping_sub(tally.nudged.load(Ordering::Relaxed)) == NUDGE_EVERY {
                self.entries.writer(me).nudge(Self::entry_limits(table.lines()));
            }
            tally.nudged.store(len, Ordering::Relaxed);
        }
        if change == 0 {
            return;
        }
        let len = tally.len.load(Ordering::Relaxed).wrapping_add_signed(change);
        tally.len.store(len, Ordering::Relaxed);
        if change < 0 {
            tally
                .removals
                .store(tally.removals.load(Ordering::Relaxed).wrapping_add(1), Ordering::Relaxed);
        }
        let moved = len.wrapping_sub(tally.weighed.load(Ordering::Relaxed)).cast_signed();
        if moved.unsigned_abs() > table.lines() / 32 {
            tally.weighed.store(len, Ordering::Relaxed);
            self.weigh(table);
        }
    }

    /// Starts a resize if `table` is the root, and is too full or too empty.
    #[inline(never)]
    pub(super) fn weigh(&self, table: TableRef<'_>) {
        // ORDERING: a hint; `offer` decides.
        if self.load_root() != table.as_ptr() || !table.next.load(Ordering::Relaxed).is_null() {
            return;
        }
        let (len, bits) = (self.len(), table.bits());
        let wanted = if len > capacity(bits) {
            (bits + self.rate).min(MOST_BITS)
        } else if bits > self.least_bits.max(SMALL_BITS) && len < (capacity(bits) >> self.rate) / 2
        {
            // That is half of what the table held when it had just grown.
            bits - 1
        } else {
            bits
        };
        // Without memory for a larger table, the map carries on in this one.
        if let Some(next) = (wanted != bits).then(|| Table::try_bare(wanted)).flatten() {
            // SAFETY: it is ours alone.
            unsafe { table::offer(&table.next, next) };
        }
    }
}
