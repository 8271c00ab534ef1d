//! The first attempt of a lookup, an insertion and a removal, which is compiled into the caller.
//!
//! Each takes the same steps as a [general](super::spot) attempt, but looks at one slot of the root and
//! makes no group. It gives up at anything else: a frozen line, a proposal, or a thread with many guards.

use std::mem;
use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync;
use waitless_reclaim::thread::Thread;

use super::locate::{Lost, Pinned};
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::fresh::Fresh;
use crate::line_table::entries::held::{Held, Lent};
use crate::line_table::layout::group;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::{Control, Line, SlotIndex};
use crate::line_table::layout::table::TableRef;
use crate::line_table::layout::word::{Slot, Word};
use crate::line_table::resize::tally::Tally;
use crate::line_table::{Author, RawMap};

/// The slot that a line's control word names for a hash, and what that held.
#[derive(Clone, Copy)]
struct Look<'a> {
    line: &'a Line,
    control: Control,
    index: SlotIndex,
    word: Word,
}

impl<'a> Look<'a> {
    #[inline(always)]
    fn new(root: &'a Pinned, hash: ShortHash) -> Self {
        // SAFETY: it has been the root.
        let line = unsafe { root.table().line_of(hash) };
        let control = line.control();
        let index = control.slot_of(hash.fingerprint());
        Self { line, control, index, word: line.slot(index).load() }
    }

    #[inline(always)]
    fn slot(self) -> &'a Slot {
        self.line.slot(self.index)
    }

    /// Whether a key that is not in this slot is absent. `is_home` says that its fingerprint is here.
    #[inline(always)]
    fn rules_out<R>(self, is_home: impl FnOnce() -> bool) -> Result<Option<R>, Lost> {
        if self.index == SlotIndex::OVERFLOW || is_home() { Ok(None) } else { Err(Lost) }
    }

    /// The end of a search that has met neither an entry nor a group that it can use.
    #[inline(always)]
    fn nothing<R>(self, hash: ShortHash) -> Result<Option<R>, Lost> {
        if !self.word.is_empty() {
            return Err(Lost);
        }
        self.rules_out(|| self.word == Word::vacant(hash.fingerprint()))
    }
}

/// Protects `entry`, which `slot` held.
#[inline(always)]
fn hold<K, V>(me: &Thread, slot: &Slot, entry: NonNull<u8>) -> Result<Held<K, V>, Lost> {
    let hazard = Hazard::try_lasting(me, entry).ok_or(Lost)?;
    let word = slot.confirm(Word::of(entry)).ok_or(Lost)?;
    // SAFETY: it was still linked after the hazard was published.
    Ok(unsafe { Held::new(word, hazard) })
}

/// Protects `group`, which `slot` held, for the length of one attempt.
#[inline(always)]
fn hold_group(me: &Thread, slot: &Slot, group: Word) -> Option<(Word, Hazard)> {
    let hazard = Hazard::try_brief(me, 1, group.as_group()?)?;
    Some((slot.confirm(group)?, hazard))
}

/// The first member of `group` that has `hash`, and a hazard on it. Without the hazard the word is
/// [`Word::UNUSED`] if no key has that hash. A pair comes back in registers, and an enum would not.
#[inline(never)]
fn hold_member(
    line: &Line,
    index: SlotIndex,
    group: Word,
    hash: ShortHash,
) -> (Word, Option<Hazard>) {
    let slot = line.slot(index);
    // SAFETY: it ends with this call.
    let Some(me) = &(unsafe { Thread::current() }) else { return (group, None) };
    let Some((group, _hazard)) = hold_group(me, slot, group) else { return (group, None) };
    // SAFETY: the hazard protects it.
    let members = unsafe { group::members(group) };
    let Some(member) = members.iter().find(|member| member.hash == hash) else {
        return (if index == SlotIndex::OVERFLOW { Word::UNUSED } else { group }, None);
    };
    // As in `spot::hold_member`, the group vouches for its members.
    let hazard = member.entry.as_entry().and_then(|entry| Hazard::try_lasting(me, entry));
    (member.entry, hazard.filter(|_| slot.confirm(group).is_some()))
}

impl<K, V> RawMap<K, V> {
    #[inline(always)]
    fn start(&self, me: &Thread) -> Result<Pinned, Lost> {
        if sync::slow_path_is_forced() { Err(Lost) } else { self.pin_root_quickly(me) }
    }

    /// A lookup. It only reads, and so can finish in a group too.
    #[inline(always)]
    pub(super) fn get_quickly(
        &self,
        me: &Thread,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Option<Lent<K, V>>, Lost> {
        let root = self.start(me)?;
        let look = Look::new(&root, hash);
        let Some(entry) = look.word.as_entry() else {
            if look.word.is_empty() {
                return look.nothing(hash);
            }
            std::hint::cold_path();
            let member: Held<K, V> = match hold_member(look.line, look.index, look.word, hash) {
                // SAFETY: the hazard protects it.
                (member, Some(hazard)) => unsafe { Held::new(member, hazard) },
                (word, None) => return if word == Word::UNUSED { Ok(None) } else { Err(Lost) },
            };
            return if is_it(member.key()) { Ok(Some(member.lend_lasting())) } else { Err(Lost) };
        };
        let held: Held<K, V> = hold(me, look.slot(), entry)?;
        // Such a key is as quick to compare as its hash. A write must compare both: if `Hash` disagrees
        // with `Eq`, it would put an entry in the home of another fingerprint.
        let is_plain = size_of::<K>() <= size_of::<u64>() && !mem::needs_drop::<K>();
        let is_found = if is_plain { is_it(held.key()) } else { held.is(hash, is_it) };
        if is_found {
            return Ok(Some(held.lend_lasting()));
        }
        look.rules_out(|| held.hash().fingerprint() == hash.fingerprint())
    }

    /// A removal.
    #[inline(always)]
    pub(super) fn remove_quickly(
        &self,
        me: &Thread,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Option<Lent<K, V>>, Lost> {
        let root = self.start(me)?;
        let look = Look::new(&root, hash);
        let Some(entry) = look.word.as_entry() else { return look.nothing(hash) };
        let old = hold(me, look.slot(), entry)?;
        if !old.is(hash, is_it) {
            return look.rules_out(|| old.hash().fingerprint() == hash.fingerprint());
        }
        look.slot().exchange(old.entry.0, Word::vacant(hash.fingerprint())).map_err(|_| Lost)?;
        let author = self.author(me);
        author.tally().count_removals(1);
        // SAFETY: our exchange unlinked it.
        unsafe { Self::retire_entry(&author, root.table(), old.entry) };
        self.keep_up(&author, root.table());
        Ok(Some(self.remind(old.lend_lasting())))
    }

    #[inline(always)]
    fn keep_up(&self, author: &Author<'_, K, V>, table: TableRef<'_>) {
        self.count_write(author, table);
        if table.is_resizing() {
            self.advance();
        }
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// An insertion of `fresh`, which it takes if it links it. It gives the key's earlier entry.
    #[inline(always)]
    pub(super) fn link_quickly(
        &self,
        author: &Author<'_, K, V>,
        hash: ShortHash,
        fresh: &mut Option<Fresh<K, V>>,
        replace: bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let (me, new) = (author.me, fresh.as_ref().ok_or(Lost)?.entry());
        let (root, fingerprint) = (self.start(me)?, hash.fingerprint());
        let look @ Look { line, control, word, .. } = Look::new(&root, hash);
        let tally = author.tally();
        if word == Word::vacant(fingerprint) {
            tally.counting(|| look.slot().exchange(word, new.0).map_err(|_| Lost))?;
        } else {
            let mut other = word.as_entry().map(|it| hold(me, look.slot(), it)).transpose()?;
            // SAFETY: the new entry is still ours.
            let is_it = |key: &K| key == unsafe { new.key() };
            if let Some(old) = other.take_if(|other| other.is(hash, is_it)) {
                if replace {
                    look.slot().exchange(old.entry.0, new.0).map_err(|_| Lost)?;
                    mem::forget(fresh.take());
                    // SAFETY: our exchange unlinked it.
                    unsafe { Self::retire_entry(author, root.table(), old.entry) };
                    self.keep_up(author, root.table());
                }
                return Ok(Some(old));
            }
            let is_home = other.as_ref().is_some_and(|it| it.hash().fingerprint() == fingerprint);
            if is_home || look.index != SlotIndex::OVERFLOW {
                return Err(Lost);
            }
            Self::link_homeless(tally, line, control, word, new)?;
        }
        mem::forget(fresh.take());
        self.keep_up(author, root.table());
        Ok(None)
    }

    /// Links `new`, whose fingerprint `control` does not have. If `overflow` is an entry, the caller
    /// protects it, and has found that it has another fingerprint.
    #[inline(never)]
    fn link_homeless(
        tally: &Tally,
        line: &Line,
        control: Control,
        overflow: Word,
        new: Entry<K, V>,
    ) -> Result<(), Lost> {
        // SAFETY: the new entry is still ours, and each `me` ends with this call.
        let (fingerprint, me) =
            unsafe { (new.hash().fingerprint(), || Thread::current().ok_or(Lost)) };
        let _hazard = if overflow.is_empty() || overflow.is_entry() {
            None
        } else {
            let (group, hazard) = hold_group(&me()?, line.overflow(), overflow).ok_or(Lost)?;
            // SAFETY: the hazard protects it.
            let members = unsafe { group::members(group) };
            if members.iter().any(|member| member.hash.fingerprint() == fingerprint) {
                return Err(Lost);
            }
            Some(hazard)
        };
        tally.counting(
            #[inline(always)]
            || {
                if line.bind(control, SlotIndex::OVERFLOW, fingerprint, overflow, new.0) {
                    return Ok(());
                }
                if !overflow.is_empty() {
                    return Err(Lost);
                }
                let _guard = line.shut_out(&me()?, fingerprint)?;
                line.overflow().exchange(overflow, new.0).map(drop).map_err(|_| Lost)
            },
        )
    }
}
