//! Searching a line for a key, and working out what should replace the slot that it is in.
//!
//! A key that is present keeps its fingerprint's [home](super::bind) in place. So it is enough to
//! look at the slot that the control word names, and then, unless that is the home, at the overflow.
//! A search that finds nothing has overlapped a moment at which the key was absent.

use waitless_reclaim::hp::Hazard;

use super::locate::Lost;
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::held::{Held, Peek};
use crate::line_table::layout::group::{self, Member};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::{Line, SlotIndex};
use crate::line_table::layout::table::TableRef;
use crate::line_table::layout::word::{Kind, Slot, Word};

/// What a search saw last: the home of its fingerprint, or else the overflow. All that it points to
/// is protected for `'a`. It owns nothing, so that it can live in registers.
pub(crate) struct Spot<'a, K, V> {
    pub(crate) hash: ShortHash,
    pub(crate) table: TableRef<'a>,
    pub(crate) line: &'a Line,
    pub(crate) index: SlotIndex,
    /// Nothing, an entry or a group, and not frozen.
    pub(crate) word: Word,
    pub(crate) is_home: bool,
    pub(crate) found: Option<Entry<K, V>>,
}

impl<K, V> Clone for Spot<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Spot<'_, K, V> {}

impl<K, V> RawMap<K, V> {
    /// What `slot` holds, protected by `hazard`. A proposal is resolved, at the cost of the attempt.
    #[inline(always)]
    pub(crate) fn protect(&self, slot: &Slot, hazard: &mut Hazard) -> Result<Word, Lost> {
        let word = slot.load();
        if word.is_empty() {
            Ok(word)
        } else if word.is_entry() || word.is_group() {
            word.publish(hazard);
            slot.confirm(word).ok_or(Lost)
        } else {
            Err(self.make_way(slot, word))
        }
    }

    /// Looks for the entry with `hash` that `is_it`, and runs `then` on what it saw. It returns that
    /// entry, still protected. Each one that it offers to `is_it` is protected too.
    #[inline(always)]
    pub(crate) fn search(
        &self,
        hash: ShortHash,
        mut is_it: impl FnMut(Entry<K, V>) -> bool,
        then: impl FnOnce(Spot<'_, K, V>) -> Result<(), Lost>,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let (pinned, mut hazard) = self.locate(hash)?;
        let (table, fingerprint) = (pinned.table(), hash.fingerprint());
        // SAFETY: that line has been in charge.
        let line = unsafe { table.line_of(hash) };
        let (mut index, mut member_hazard) = (line.control().slot_of(fingerprint), None);
        let (word, found, is_home) = loop {
            let slot = line.slot(index);
            let mut word = slot.load();
            let is_home = if word.is_entry() {
                word.publish(&mut hazard);
                word = slot.confirm(word).ok_or(Lost)?;
                let entry = Entry::new(word);
                // SAFETY: the hazard protects it.
                if unsafe { entry.hash() } == hash && is_it(entry) {
                    break (word, Some(entry), true);
                }
                // SAFETY: as above.
                unsafe { entry.hash() }.fingerprint() == fingerprint
            } else if word.is_empty() {
                word == Word::vacant(fingerprint)
            } else if word.is_group() {
                word.publish(&mut hazard);
                word = slot.confirm(word).ok_or(Lost)?;
                // SAFETY: the hazard protects it.
                let members = unsafe { group::members(word) };
                if let Some(held) = find_member(slot, word, members, hash, &mut is_it)? {
                    member_hazard = Some(held.hazard);
                    break (word, Some(held.entry), true);
                }
                members.iter().any(|member| member.hash.fingerprint() == fingerprint)
            } else {
                return Err(self.make_way(slot, word));
            };
            if is_home || index == SlotIndex::OVERFLOW {
                break (word, None, is_home);
            }
            index = SlotIndex::OVERFLOW;
        };
        then(Spot { hash, table, line, index, word, is_home, found })?;
        let Some(found) = found else { return Ok(None) };
        // SAFETY: one of the two protects it.
        Ok(Some(unsafe { Held::new(found.0, member_hazard.unwrap_or(hazard)) }))
    }

    /// For a word that is frozen or a proposal: resolves the proposal.
    #[cold]
    fn make_way(&self, slot: &Slot, word: Word) -> Lost {
        if matches!(word.kind(), Kind::Proposal) {
            self.resolve(slot, word.thawed());
        }
        Lost
    }
}

#[inline(always)]
fn find_member<K, V>(
    slot: &Slot,
    group: Word,
    members: &[Member],
    hash: ShortHash,
    is_it: &mut impl FnMut(Entry<K, V>) -> bool,
) -> Result<Option<Held<K, V>>, Lost> {
    for member in members.iter().filter(|member| member.hash == hash) {
        let held = hold_member(slot, group, member)?;
        if is_it(held.entry) {
            return Ok(Some(held));
        }
    }
    Ok(None)
}

/// An entry is retired only after it has left its slot, so finding the protected `group` still there
/// after publishing one of its members protects that too.
#[inline]
pub(crate) fn hold_member<K, V>(
    slot: &Slot,
    group: Word,
    member: &Member,
) -> Result<Held<K, V>, Lost> {
    let hazard = member.entry.hazard();
    slot.confirm(group).ok_or(Lost)?;
    // SAFETY: as above.
    Ok(unsafe { Held::new(member.entry, hazard) })
}

impl<'a, K, V> Spot<'a, K, V> {
    #[inline(always)]
    pub(crate) fn slot(self) -> &'a Slot {
        self.line.slot(self.index)
    }

    #[inline(always)]
    pub(crate) fn peek(self) -> Option<Peek<'a, K, V>> {
        // SAFETY: see the type.
        self.found.map(|entry| unsafe { Peek::new(entry) })
    }

    /// What was found, under a further hazard.
    pub(crate) fn hold_found(self) -> Result<Option<Held<K, V>>, Lost> {
        let Some(entry) = self.found else { return Ok(None) };
        let hazard = entry.0.hazard();
        self.slot().confirm(self.word).ok_or(Lost)?;
        // SAFETY: it was still linked after the hazard was published.
        Ok(Some(unsafe { Held::new(entry.0, hazard) }))
    }

    /// The place of what was found, among the keys that share its slot.
    pub(crate) fn rank(self) -> Option<usize> {
        let found = self.found?.0;
        if !self.word.is_group() {
            return Some(0);
        }
        // SAFETY: the spot protects it.
        unsafe { group::members(self.word) }.iter().position(|member| member.entry == found)
    }

    /// Whether the slot has an entry other than the one found.
    #[inline(always)]
    fn is_shared(self) -> bool {
        if self.found.is_some() { self.word.is_group() } else { !self.word.is_empty() }
    }

    /// A word for the same entries, less the one found and plus `with`. If it is a group, that is new
    /// and the caller's.
    #[inline(always)]
    pub(crate) fn edited(self, with: Option<Word>) -> Word {
        if self.is_shared() {
            self.regrouped(with.map(|entry| Member { hash: self.hash, entry }))
        } else {
            with.unwrap_or(Word::vacant(self.hash.fingerprint()))
        }
    }

    fn regrouped(self, with: Option<Member>) -> Word {
        let lone;
        // SAFETY: the spot protects its word.
        let members = unsafe {
            if self.word.is_group() {
                group::members(self.word)
            } else {
                lone = [Member { hash: Entry::<K, V>::new(self.word).hash(), entry: self.word }];
                &lone
            }
        };
        let found = self.found.map(|found| found.0);
        let gap = found.and_then(|found| members.iter().position(|it| it.entry == found));
        let len = members.len() - usize::from(gap.is_some()) + usize::from(with.is_some());
        let skip = move |at| at + usize::from(at >= gap.unwrap_or(usize::MAX));
        group::word_for(len, (0..).map_while(|at| members.get(skip(at)).copied().or(with)))
    }
}
