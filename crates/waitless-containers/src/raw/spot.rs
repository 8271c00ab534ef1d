//! Searching a line for a key, and working out what should replace the slot that it is in.
//!
//! A key that is present keeps its fingerprint's [home](super::bind) in place. So it is enough to
//! look at the slot that the control word names, and then, unless that is the home, at the overflow.
//! A search that finds nothing has overlapped a moment at which the key was absent.

use waitless_reclaim::hp::Hazard;

use super::RawMap;
use super::entry::Entry;
use super::group::{self, Member};
use super::hash::ShortHash;
use super::held::{Held, Peek};
use super::line::SlotIndex;
use super::locate::{Located, Lost};
use super::word::{Kind, Slot, Word};

/// What a search saw last: the home of its fingerprint, or else the overflow.
pub(super) struct Spot<K, V> {
    pub(super) located: Located,
    pub(super) index: SlotIndex,
    /// Nothing, an entry or a group, and not frozen.
    pub(super) word: Word,
    /// Protects `word`.
    hazard: Hazard,
    pub(super) is_home: bool,
    pub(super) found: Option<Entry<K, V>>,
    /// Protects `found`, if that is in a group.
    member_hazard: Option<Hazard>,
}

impl<K, V> RawMap<K, V> {
    /// What `slot` holds, protected by `hazard`. A proposal is resolved, at the cost of the attempt.
    #[inline(always)]
    pub(super) fn protect<const QUICK: bool>(
        &self,
        slot: &Slot,
        hazard: &mut Hazard,
    ) -> Result<Word, Lost> {
        let word = slot.load();
        if word.is_entry() || (!QUICK && word.is_group()) {
            word.publish(hazard);
            return slot.confirm(word).ok_or(Lost);
        }
        if word.is_empty() {
            return Ok(word);
        }
        if !QUICK && matches!(word.kind(), Kind::Proposal) {
            self.resolve(slot, word.thawed());
        }
        Err(Lost)
    }

    /// Looks for the entry with `hash` that `is_it`. Each one that it offers is protected.
    #[inline(always)]
    pub(super) fn search<const QUICK: bool>(
        &self,
        hash: ShortHash,
        mut is_it: impl FnMut(Entry<K, V>) -> bool,
    ) -> Result<Spot<K, V>, Lost> {
        // Such a key is as quick to compare as its hash.
        let plain_key = size_of::<K>() <= size_of::<u64>() && !std::mem::needs_drop::<K>();
        let (located, mut hazard) = self.locate::<QUICK>(hash)?;
        let fingerprint = hash.fingerprint();
        let mut index = located.control.slot_of(fingerprint);
        loop {
            let slot = located.line().slot(index);
            let word = self.protect::<QUICK>(slot, &mut hazard)?;
            let (mut found, mut member_hazard) = (None, None);
            let is_home = if word.is_entry() {
                let entry = Entry::new(word);
                // SAFETY: the hazard protects it.
                let its_hash = || unsafe { entry.hash() };
                found = ((plain_key || its_hash() == hash) && is_it(entry)).then_some(entry);
                found.is_some() || its_hash().fingerprint() == fingerprint
            } else if !QUICK && word.is_group() {
                // SAFETY: the hazard protects it.
                let members = unsafe { group::members(word) };
                for member in members.iter().filter(|member| member.hash == hash) {
                    let held = hold_member(slot, word, member)?;
                    if is_it(held.entry) {
                        (found, member_hazard) = (Some(held.entry), Some(held.hazard));
                        break;
                    }
                }
                found.is_some() || members.iter().any(|it| it.hash.fingerprint() == fingerprint)
            } else {
                word == Word::vacant(fingerprint)
            };
            if is_home || index == SlotIndex::OVERFLOW {
                return Ok(Spot { located, index, word, hazard, is_home, found, member_hazard });
            }
            std::hint::cold_path();
            index = SlotIndex::OVERFLOW;
        }
    }
}

/// An entry is retired only after it has left its slot, so finding the protected `group` still there
/// after publishing one of its members protects that too.
#[inline]
pub(super) fn hold_member<K, V>(
    slot: &Slot,
    group: Word,
    member: &Member,
) -> Result<Held<K, V>, Lost> {
    let hazard = member.entry.hazard();
    slot.confirm(group).ok_or(Lost)?;
    // SAFETY: as above.
    Ok(unsafe { Held::new(member.entry, hazard) })
}

impl<K, V> Spot<K, V> {
    #[inline(always)]
    pub(super) fn slot(&self) -> &Slot {
        self.located.line().slot(self.index)
    }

    #[inline(always)]
    pub(super) fn peek(&self) -> Option<Peek<'_, K, V>> {
        // SAFETY: the spot protects it.
        self.found.map(|entry| unsafe { Peek::new(entry) })
    }

    #[inline(always)]
    pub(super) fn into_found(self) -> Option<Held<K, V>> {
        // SAFETY: one of the two protects it.
        Some(unsafe { Held::new(self.found?.0, self.member_hazard.unwrap_or(self.hazard)) })
    }

    /// What was found, under a further hazard.
    pub(super) fn hold_found(&self) -> Result<Option<Held<K, V>>, Lost> {
        let Some(entry) = self.found else { return Ok(None) };
        let hazard = entry.0.hazard();
        self.slot().confirm(self.word).ok_or(Lost)?;
        // SAFETY: it was still linked after the hazard was published.
        Ok(Some(unsafe { Held::new(entry.0, hazard) }))
    }

    /// The place of what was found, among the keys that share its slot.
    pub(super) fn rank(&self) -> Option<usize> {
        let found = self.found?.0;
        if !self.word.is_group() {
            return Some(0);
        }
        // SAFETY: the spot protects it.
        unsafe { group::members(self.word) }.iter().position(|member| member.entry == found)
    }

    /// A word for the same entries, less the one found and plus `with`, which has `hash`. If it is a
    /// group, that is new and the caller's.
    #[inline(always)]
    pub(super) fn edited<const QUICK: bool>(
        &self,
        hash: ShortHash,
        with: Option<Word>,
    ) -> Result<Word, Lost> {
        let alone =
            if self.found.is_some() { QUICK || self.word.is_entry() } else { self.word.is_empty() };
        if alone {
            Ok(with.unwrap_or(Word::vacant(hash.fingerprint())))
        } else if QUICK {
            Err(Lost)
        } else {
            Ok(self.regrouped(with.map(|entry| Member { hash, entry })))
        }
    }

    fn regrouped(&self, with: Option<Member>) -> Word {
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
        let without = self.found.map(|found| found.0);
        let len = members.len() - usize::from(without.is_some()) + usize::from(with.is_some());
        let kept = members.iter().filter(|member| Some(member.entry) != without);
        group::word_for(len, kept.copied().chain(with))
    }
}
