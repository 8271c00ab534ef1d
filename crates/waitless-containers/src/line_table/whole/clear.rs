//! Removing every entry, a slot at a time.

use crate::line_table::Author;
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::helping::gather::{Rest, Scope};
use crate::line_table::keyed::locate::Lost;
use crate::line_table::layout::group;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::{Line, SlotIndex};
use crate::line_table::layout::table::TableRef;
use crate::line_table::layout::word::{Slot, Word};

/// The most entries that are unlinked before any is retired.
pub(crate) const HEAP: usize = 1 << 20;

/// Entries that one thread has unlinked. It retires them in the order of their addresses: in the
/// order of their hashes, each would cost the allocator several cache misses.
struct Unlinked<'a, K, V> {
    author: &'a Author<'a, K, V>,
    entries: Vec<Word>,
    most: usize,
    /// Of the table.
    lines: usize,
}

impl<K, V> Unlinked<'_, K, V> {
    #[inline]
    fn push(&mut self, entry: Word) {
        self.entries.push(entry);
        if self.entries.len() >= self.most {
            self.retire();
        }
    }

    fn retire(&mut self) {
        self.entries.sort_unstable_by_key(|entry| entry.pointer::<u8>().addr());
        let limits = || RawMap::<K, V>::entry_limits(self.lines);
        for entry in self.entries.drain(..) {
            // SAFETY: our exchange unlinked it, and the map's own list outlives every reader.
            unsafe { self.author.list.retire(Entry::new(entry), limits) };
        }
    }
}

impl<K, V> Drop for Unlinked<'_, K, V> {
    fn drop(&mut self) {
        self.retire();
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// Removes every key that is present throughout. It starts no resize: one at the end is cheaper.
    pub(crate) fn clear(&self) {
        if self.is_bare() {
            return;
        }
        let bits = self.newest_bits().unwrap_or(1);
        let most = if self.garbage_limit() == usize::MAX { HEAP } else { 1 };
        self.as_author(|author| {
            let mut unlinked = Unlinked { author, entries: Vec::new(), most, lines: 1 << bits };
            let mut regions = 0..1_u32 << bits;
            while !regions.is_empty() {
                let unusual = match self.pin_root() {
                    Ok((root, _)) if root.table().bits() <= bits => regions.find(|&region| {
                        // SAFETY: it has been the root.
                        let line = unsafe { root.table().line_of(ShortHash::in_line(region)) };
                        self.clear_line(&mut unlinked, root.table(), line).is_err()
                    }),
                    _ => regions.next(),
                };
                unusual.into_iter().for_each(|region| self.clear_by_key(region, bits));
            }
        });
    }

    /// A key stays in its slot, and the overflow comes last: if that is not frozen, the line was in
    /// charge all along.
    #[inline(always)]
    fn clear_line(
        &self,
        unlinked: &mut Unlinked<'_, K, V>,
        table: TableRef<'_>,
        line: &Line,
    ) -> Result<(), Lost> {
        let is_unused = line.control().fingerprint(SlotIndex::new(0)) == 0;
        if is_unused && line.overflow().load().is_empty() {
            return Ok(());
        }
        line.slots().iter().try_for_each(|slot| self.clear_slot(unlinked, table, slot))
    }

    /// It needs no hazard: whatever object has the address by the time of the exchange may go.
    #[inline(always)]
    fn clear_slot(
        &self,
        unlinked: &mut Unlinked<'_, K, V>,
        table: TableRef<'_>,
        slot: &Slot,
    ) -> Result<(), Lost> {
        let seen = slot.load();
        if seen.is_empty() {
            return Ok(());
        }
        if !seen.is_entry() && !seen.is_group() {
            return Err(Lost);
        }
        self.requests.help(self);
        let word = slot.exchange(seen, Word::RELEASED).map_err(|_| Lost)?;
        if word.is_entry() {
            unlinked.author.tally().count_removals(1);
            unlinked.push(word);
            return Ok(());
        }
        // SAFETY: our exchange unlinked it.
        unsafe {
            let members = group::members(word);
            unlinked.author.tally().count_removals(members.len());
            members.iter().for_each(|member| unlinked.push(member.entry));
            self.retire_group(unlinked.author.me, table, word);
        }
        Ok(())
    }

    #[cold]
    fn clear_by_key(&self, region: u32, bits: u8) {
        let mut left = Some(Rest { from: region, scope: Scope::Line });
        while let Some(rest) = left {
            let entries;
            (entries, left) = self.gather(rest, bits);
            for held in entries {
                let key = held.key();
                self.remove(held.hash(), |other| std::ptr::eq(key, other) || key == other);
            }
        }
        self.advance();
    }
}
