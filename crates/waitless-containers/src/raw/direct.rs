//! The first try of every operation, cut down to the usual case: the root's line is in charge, and
//! the slot holds at most one entry. Anything else is [`Lost`], and left to the general path.

use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync;

use super::RawMap;
use super::entry::{Entry, Held, ShortHash};
use super::locate::{Lost, Pinned};
use super::word::{Slot, Word};

/// A slot, and what it held.
struct Lone<K, V> {
    pinned: Pinned,
    slot: NonNull<Slot>,
    word: Word,
    held: Option<Held<K, V>>,
}

impl<K, V> Lone<K, V> {
    /// Replaces the word, and returns the entry that it was.
    #[inline(always)]
    fn replace(self, map: &RawMap<K, V>, new: Word) -> Result<Option<Held<K, V>>, Lost> {
        // SAFETY: the table is pinned, and then our exchange has replaced the word.
        unsafe {
            self.slot.as_ref().exchange(self.word, new).map_err(|_| Lost)?;
            map.changed(
                self.pinned.table(),
                Word::VACANT,
                self.held.as_ref().map(|held| held.entry),
                !new.is_empty(),
            );
        }
        Ok(self.held)
    }
}

impl<K, V> RawMap<K, V> {
    /// The slot of `hash`. `None` means that it has none, and that we were not to `bind` one.
    #[inline(always)]
    fn lone(&self, hash: ShortHash, bind: bool) -> Result<Option<Lone<K, V>>, Lost> {
        let seen =
            NonNull::new(self.load_root()).filter(|_| !sync::slow_path_is_forced()).ok_or(Lost)?;
        let (hazard, mut spare) = Hazard::publishing_with_spare(seen);
        let pinned = self.confirm_root(seen, hazard)?;
        // SAFETY: it has been the root.
        let line = unsafe { pinned.table().line_of(hash) };
        let control = line.control();
        let index = match control.slot_of(hash.fingerprint()) {
            Some(index) => index,
            None if control.is_frozen() => return Err(Lost),
            None if !bind => return Ok(None),
            None => line
                .exchange(control, control.with(hash.fingerprint()))
                .map(|()| control.next_slot())
                .map_err(|_| Lost)?,
        };
        // A slot that is not frozen is in charge, whatever has happened to the rest of its line.
        let (slot, mut word) = (line.slot(index), line.slot(index).load());
        if !word.is_plain() {
            return Err(Lost);
        }
        let held = if word.is_empty() {
            None
        } else {
            word.publish(&mut spare);
            word = slot.confirm(word).ok_or(Lost)?;
            // SAFETY: it was still linked after the hazard was published.
            Some(unsafe { Held::new(word, spare) })
        };
        let slot = NonNull::from(slot);
        Ok(Some(Lone { pinned, slot, word, held }))
    }

    /// The only entry that could have `hash`.
    #[inline(always)]
    pub(super) fn find_directly(&self, hash: ShortHash) -> Result<Option<Held<K, V>>, Lost> {
        Ok(self.lone(hash, false)?.and_then(|lone| lone.held))
    }

    /// Links `new`, in place of an entry that `is_it`.
    #[inline(always)]
    pub(super) fn insert_directly(
        &self,
        hash: ShortHash,
        new: Entry<K, V>,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let lone = self
            .lone(hash, true)?
            .filter(|lone| lone.held.as_ref().is_none_or(|held| is_it(held.key())));
        lone.ok_or(Lost)?.replace(self, new.0)
    }

    #[inline(always)]
    pub(super) fn remove_directly(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let lone = self
            .lone(hash, false)?
            .filter(|lone| lone.held.as_ref().is_some_and(|held| is_it(held.key())));
        lone.map_or(Ok(None), |lone| lone.replace(self, Word::VACANT))
    }
}
