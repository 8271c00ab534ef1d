//! Lookups, accessors and iteration.

use std::mem;

use smallvec::SmallVec;
use waitless_reclaim::progress;

use super::RawMap;
use super::entry::{Counted, Held, ShortHash};
use super::line::SlotIndex;
use super::locate::Lost;
use super::view::View;

/// The entries of one line, and the hash at which the next line starts.
pub(crate) struct Batch<K, V> {
    pub(crate) entries: SmallVec<[Held<K, V>; 8]>,
    pub(crate) next: Option<ShortHash>,
}

impl<K, V> Default for Batch<K, V> {
    fn default() -> Self {
        Self { entries: SmallVec::new(), next: None }
    }
}

impl<K, V> RawMap<K, V> {
    /// The entry with `hash` whose key `is_it`. It takes effect when it last reads the slot, or the
    /// control word if no slot is bound.
    #[inline(always)]
    pub(crate) fn find(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        match self.find_directly(hash) {
            Ok(lone) => lone.filter(|held| is_it(held.key())),
            Err(Lost) => self.find_anywhere(hash, is_it),
        }
    }

    #[inline(never)]
    fn find_anywhere(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        let mut pushed = false;
        let mut attempt = || {
            let Some(located) = self.locate(hash)? else { return Ok(None) };
            // Readers finish a migration too, or a map that is no longer written would stay split.
            if !mem::replace(&mut pushed, true) {
                self.push_migration(located.pinned.table());
            }
            let Some(slot) = located.slot(hash) else { return Ok(None) };
            // SAFETY: the view protects each entry that it offers.
            let found = View::new(slot, self.settled(slot)?)?
                .find(hash, |entry| is_it(unsafe { entry.key() }))?;
            Ok::<_, Lost>(found.map(|(_, held)| held))
        };
        progress::fast_path(|| attempt().ok()).unwrap_or_else(|| {
            self.request_entries(hash, false).entries.into_iter().find(|held| is_it(held.key()))
        })
    }

    /// Like [`find`](Self::find), but counted.
    ///
    /// `try_remove` reads the count while its proposal stands in the slot. We raise the count and
    /// then pass through the slot, which resolves any such proposal. So either it saw us, or we see
    /// that it killed the entry, and take effect just after it.
    pub(crate) fn access(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Counted<K, V>> {
        let counted = self.find(hash, is_it)?.count();
        self.find(hash, |_| false);
        (!counted.is_killed()).then_some(counted)
    }

    /// The entries with hashes from `from` to the end of its line. Lines cut the range of hashes in
    /// order, whatever the table's size, so going from batch to batch meets no key twice.
    pub(crate) fn batch(&self, from: ShortHash) -> Batch<K, V> {
        progress::fast_path(|| self.try_entries(from, true).ok())
            .unwrap_or_else(|| self.request_entries(from, true))
    }

    /// One attempt to hold the entries with `hash`, or with any from there on in its `whole_line`.
    pub(super) fn try_entries(
        &self,
        hash: ShortHash,
        whole_line: bool,
    ) -> Result<Batch<K, V>, Lost> {
        let mut batch = Batch::default();
        let Some(located) = self.locate(hash)? else { return Ok(batch) };
        batch.next = hash.next_line(located.pinned.table().shift);
        let slots = if whole_line {
            located.line().slots(located.control)
        } else {
            located.slot(hash).map_or(&[][..], std::slice::from_ref)
        };
        for slot in slots {
            let wanted = |other| other == hash || (whole_line && other > hash);
            View::new(slot, self.settled(slot)?)?.each(wanted, |held| batch.entries.push(held))?;
        }
        Ok(batch)
    }

    /// The line of `hash`, its slot if one is bound, and the rank there of the key that `is_it`.
    pub(crate) fn position(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> [Option<usize>; 3] {
        let attempt = || {
            let Some(located) = self.locate(hash)? else {
                return Ok([Some(hash.line(64 - u32::from(self.least_bits))), None, None]);
            };
            let (line, index) = (
                hash.line(located.pinned.table().shift),
                located.control.slot_of(hash.fingerprint()).map(SlotIndex::get),
            );
            let Some(slot) = located.slot(hash) else { return Ok([Some(line), None, None]) };
            // SAFETY: the view protects each entry that it offers.
            let found = View::new(slot, self.settled(slot)?)?
                .find::<K, V>(hash, |entry| is_it(unsafe { entry.key() }))?;
            Ok::<_, Lost>([Some(line), index, found.map(|(rank, _)| rank)])
        };
        loop {
            if let Ok(position) = attempt() {
                return position;
            }
        }
    }
}
