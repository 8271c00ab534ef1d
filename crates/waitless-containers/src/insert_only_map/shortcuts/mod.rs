//! A flat table that leads straight to the entries of a map.
//!
//! Each level of a trie is a load that waits for the one before, and how many levels a key takes
//! cannot be predicted. A resizable table has neither cost, but moving its entries while others insert
//! takes a protocol. This table needs none, because it is only a cache: the trie stays the truth, and
//! whatever the table lacks is looked up there. So every write to it is tried once, and may be lost.
//!
//! - An insertion notes its entry once the trie has linked it, if there is room near the entry's line.
//! - When the map has outgrown the table, an insertion puts an empty one of twice the size in its
//!   place. Later insertions copy the old one's lines over, a few at a time.
//! - A lookup that had to walk the trie notes the entry that it found. That makes up for lost writes,
//!   and for a copy that is unfinished when the insertions stop.
//! - An old table may still have readers, so it stays until the map goes. All the old ones together
//!   are smaller than the newest.

mod bytes;
mod line;
mod table;

use std::marker::PhantomData;

use waitless_reclaim::sync::{AtomicPtr, Ordering};

use self::table::Head;
pub(super) use self::table::Table;
use super::store::Place;

/// A table is replaced once the map has more entries than this for each line. At worst, one entry in
/// thirty then spills into a later line.
const LOAD: usize = if cfg!(waitless_loom) { 1 } else { 9 };

/// One insertion in this many sees to the table's growth.
const TEND_EVERY: usize = if cfg!(waitless_loom) { 1 } else { 8 };

/// The lines that it copies. So a copy is over a ninth of the way to the next one.
const COPY_LINES: usize = if cfg!(waitless_loom) { 1 } else { 8 };

/// A map with fewer entries has no table.
const FEWEST: usize = if cfg!(waitless_loom) { 1 } else { 32 };

/// Every table of one map. It owns no entry, and touches none when it is dropped.
pub(super) struct Shortcuts<T> {
    current: AtomicPtr<Head>,
    leads_to: PhantomData<fn() -> T>,
}

impl<T> Default for Shortcuts<T> {
    fn default() -> Self {
        Self { current: AtomicPtr::default(), leads_to: PhantomData }
    }
}

impl<T> Shortcuts<T> {
    /// The newest table, unless the map is still too small to have one.
    #[inline]
    pub(super) fn table(&self) -> Option<Table<'_, T>> {
        // ORDERING: Acquire pairs with the Release in `replace`.
        // SAFETY: only `replace` sets it, and no table that it shares is freed before `self` is.
        unsafe { Table::from_raw(self.current.load(Ordering::Acquire)) }
    }

    /// Does a new entry's share of the table's growth. The first table has room for `expected` entries.
    #[inline]
    pub(super) fn tend(&self, new: Place<T>, expected: usize) {
        if (new.number + 1).is_multiple_of(TEND_EVERY) {
            // The numbers start with the second block, and stand in for a count of the entries.
            self.grow(new.number + 1 - Place::<T>::LEN, expected);
        }
    }

    #[cold]
    fn grow(&self, entries: usize, expected: usize) {
        match self.table() {
            None if entries < FEWEST => {}
            Some(table) if entries <= LOAD * table.len() => table.copy_some(COPY_LINES),
            // A slot cannot name the later entries, so a larger table would gain nothing.
            Some(table) if LOAD * table.len() >= line::MAX_NUMBER => table.copy_some(COPY_LINES),
            older => self.replace(older, entries.max(expected)),
        }
    }

    /// Offers a table for `entries` entries in place of `older`.
    fn replace(&self, older: Option<Table<'_, T>>, entries: usize) {
        let (old, lines) = (Table::into_raw(older), entries.div_ceil(LOAD).next_power_of_two());
        // Without the memory, lookups are slower but still right.
        let Some(table) = Table::new(lines, older) else { return };
        let new = Table::into_raw(Some(table));
        // ORDERING: Release pairs with the Acquire in `table`.
        if self.current.compare_exchange(old, new, Ordering::Release, Ordering::Relaxed).is_err() {
            // SAFETY: it lost the race, so it was never shared.
            unsafe { table.free() };
        }
    }
}

impl<T> Drop for Shortcuts<T> {
    fn drop(&mut self) {
        let mut next = self.table();
        while let Some(table) = next {
            next = table.older();
            // SAFETY: `&mut` rules out readers, and each table is in the list once.
            unsafe { table.free() };
        }
    }
}
