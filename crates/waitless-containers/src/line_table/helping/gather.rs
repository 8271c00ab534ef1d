//! Holding several entries of a line at once: for a helper, which has no key to compare, and for a
//! walk that meets something unusual.

use smallvec::SmallVec;
use waitless_reclaim::hp::Hazard;

use crate::line_table::RawMap;
use crate::line_table::entries::held::Held;
use crate::line_table::keyed::locate::{Lost, retry};
use crate::line_table::keyed::spot::hold_member;
use crate::line_table::layout::group;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::{Line, SlotIndex};
use crate::line_table::layout::word::{Slot, Word};

/// Which entries of a hash's line are wanted.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    Hash,
    Fingerprint(u8),
    Line,
}

pub(crate) type Entries<K, V> = SmallVec<[Held<K, V>; 2]>;

pub(crate) struct Batch<K, V> {
    pub(crate) entries: Entries<K, V>,
    /// The bits of the table that they were in.
    pub(crate) bits: u8,
}

/// What is left to gather of a *region*: the hashes whose low bits name one line of some table.
///
/// A larger table spreads them over several lines. Those are taken in the order of the hashes' bits
/// reversed, in which every line of every table is one range. So no key is met twice or missed,
/// whatever size the table has at each step.
#[derive(Clone, Copy)]
pub(crate) struct Rest {
    /// The first hash that has not been covered.
    pub(crate) from: u32,
    pub(crate) scope: Scope,
}

impl<K, V> RawMap<K, V> {
    /// The entries of the next line of `rest`, a region of `bits`, and what is left after them.
    pub(crate) fn gather(&self, rest: Rest, bits: u8) -> (Entries<K, V>, Option<Rest>) {
        let (hash, first) = (ShortHash::in_line(rest.from), rest.from.reverse_bits());
        let mut batch = retry(|_| self.try_entries(hash, rest.scope))
            .unwrap_or_else(|| self.request_entries(hash, rest.scope));
        let last = |bits: u8| first | u32::MAX >> bits;
        batch.entries.retain(|held| {
            (first..=last(bits)).contains(&(held.hash().line(usize::MAX) as u32).reverse_bits())
        });
        let next = (last(batch.bits) < last(bits)).then(|| (last(batch.bits) + 1).reverse_bits());
        (batch.entries, next.map(|from| Rest { from, ..rest }))
    }

    /// One attempt to hold what `scope` names. The keys of a fingerprint all come from one load of
    /// one slot, so none comes twice.
    pub(crate) fn try_entries(&self, hash: ShortHash, scope: Scope) -> Result<Batch<K, V>, Lost> {
        let mut entries = Entries::new();
        if self.is_bare() {
            return Ok(Batch { entries, bits: 0 });
        }
        let (pinned, _) = self.locate(hash)?;
        // SAFETY: that line has been in charge.
        let line = unsafe { pinned.table().line_of(hash) };
        let control = line.control();
        match scope {
            Scope::Hash => self.hold_home(line, hash.fingerprint(), Some(hash), &mut entries)?,
            Scope::Fingerprint(it) => self.hold_home(line, it, None, &mut entries)?,
            Scope::Line => {
                for index in (0..control.first_unused().get()).map(SlotIndex::new) {
                    self.hold_home(line, control.fingerprint(index), None, &mut entries)?;
                }
                let unnamed =
                    |it: ShortHash| control.slot_of(it.fingerprint()) == SlotIndex::OVERFLOW;
                self.hold_all(line.overflow(), unnamed, &mut entries)?;
            }
        }
        Ok(Batch { entries, bits: pinned.table().bits() })
    }

    /// Adds the entries with `fingerprint`, or `only` those with one hash.
    fn hold_home(
        &self,
        line: &Line,
        fingerprint: u8,
        only: Option<ShortHash>,
        entries: &mut Entries<K, V>,
    ) -> Result<(), Lost> {
        let wanted =
            |it: ShortHash| only.map_or(it.fingerprint() == fingerprint, |only| it == only);
        let (index, before) = (line.control().slot_of(fingerprint), entries.len());
        let word = self.hold_all(line.slot(index), wanted, entries)?;
        let was_home = entries.len() > before || word == Word::vacant(fingerprint);
        if !was_home && index != SlotIndex::OVERFLOW {
            self.hold_all(line.overflow(), wanted, entries)?;
        }
        Ok(())
    }

    /// Adds the entries of `slot` whose hashes are `wanted`, and gives the word that it held.
    fn hold_all(
        &self,
        slot: &Slot,
        wanted: impl Fn(ShortHash) -> bool,
        entries: &mut Entries<K, V>,
    ) -> Result<Word, Lost> {
        let mut hazard = Hazard::new();
        let word = self.protect(slot, &mut hazard)?;
        if word.is_group() {
            // SAFETY: the hazard protects it.
            for member in unsafe { group::members(word) }.iter().filter(|it| wanted(it.hash)) {
                entries.push(hold_member(slot, word, member)?);
            }
        } else if word.is_entry() {
            // SAFETY: the hazard protects it.
            entries.extend(Some(unsafe { Held::new(word, hazard) }).filter(|it| wanted(it.hash())));
        }
        Ok(word)
    }
}
