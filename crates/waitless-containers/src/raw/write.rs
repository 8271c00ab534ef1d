//! Changes, on the path where a thread works for itself. Each takes effect at one exchange.

use std::mem;

use waitless_reclaim::progress;
use waitless_reclaim::thread::Thread;

use super::RawMap;
use super::entry::{Entry, Fresh, Held, ShortHash, Successor};
use super::group::{self, Member};
use super::locate::{Located, Lost};
use super::request::Refusal;
use super::table::TableRef;
use super::view::{Found, View};
use super::word::{Kind, Slot, Word};

/// What a caller's closure wants done with a key.
pub(crate) enum Decision<V> {
    Keep,
    Set(V),
    Remove,
}

/// The entry that a key had, and what became of it.
pub(crate) enum Written<K, V> {
    Kept(Option<Held<K, V>>),
    Set { old: Option<Held<K, V>>, new: Held<K, V> },
    Removed(Held<K, V>),
}

impl<K, V> RawMap<K, V> {
    /// The line of `hash`, for an operation that may add a key.
    #[inline(always)]
    pub(super) fn locate_for_insert(&self, hash: ShortHash) -> Result<Located, Lost> {
        self.prepare();
        self.locate(hash)?.ok_or(Lost)
    }

    /// Swaps the viewed contents of `slot` for the same less `found` and plus `with`.
    #[inline(always)]
    fn commit(
        &self,
        slot: &Slot,
        view: &View<'_>,
        found: &Found<K, V>,
        with: Option<Member>,
    ) -> Result<(), Lost> {
        let after = view.edited::<K, V>(found.as_ref().map(|found| found.0), with);
        slot.exchange(view.word, after).map_err(|_| {
            // SAFETY: a new group was never linked.
            unsafe { group::discard(after) };
            Lost
        })
    }

    /// Tidies up after a change: retires what it unlinked, counts it, and does a share of resizing.
    ///
    /// # Safety
    ///
    /// The caller's own exchange must have replaced `before`, and with it `removed`.
    #[inline(always)]
    pub(super) unsafe fn changed(
        &self,
        table: TableRef<'_>,
        before: Word,
        removed: Option<Entry<K, V>>,
        added: bool,
    ) {
        Thread::with(
            #[inline(always)]
            |me| {
                let writer = self.entries.writer(me);
                // SAFETY: the caller's promise. The map's own list outlives every reader.
                unsafe {
                    if matches!(before.kind(), Kind::Group) {
                        self.retire_group(me, table, before);
                    }
                    if let Some(entry) = removed {
                        writer.retire(entry, || Self::entry_limits(table.lines()));
                    }
                }
                let change = isize::from(added) - isize::from(removed.is_some());
                self.count(me, writer.extra(), table, change);
            },
        );
        self.push_migration(table);
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// Adds `fresh`, and returns the entry that it replaces.
    #[inline]
    pub(crate) fn insert(&self, fresh: Fresh<K, V>) -> Option<Held<K, V>> {
        self.requests.help(self);
        match self.insert_directly(fresh.hash(), fresh.entry(), |key| {
            // SAFETY: the new entry is still ours whenever its key is compared.
            key == unsafe { fresh.entry().key() }
        }) {
            Ok(old) => {
                mem::forget(fresh);
                old
            }
            Err(Lost) => self.insert_anywhere(fresh),
        }
    }

    #[inline(never)]
    fn insert_anywhere(&self, fresh: Fresh<K, V>) -> Option<Held<K, V>> {
        let mut fresh = Some(fresh);
        progress::fast_path(|| self.try_link(&mut fresh, true).ok())
            .unwrap_or_else(|| self.request_insert(fresh.expect("a lost attempt keeps the entry")))
    }

    /// Adds `fresh` if its key is absent. Otherwise it returns the present entry and the value.
    #[inline]
    pub(crate) fn try_insert(&self, fresh: Fresh<K, V>) -> Result<Held<K, V>, (Held<K, V>, V)> {
        self.requests.help(self);
        let word = fresh.entry().0;
        // SAFETY: nobody can retire it before it is linked.
        let (ours, mut fresh) = (unsafe { Held::new(word, word.hazard()) }, Some(fresh));
        let attempted = progress::fast_path(|| self.try_link(&mut fresh, false).ok());
        let Some(mut fresh) = fresh else { return Ok(ours) };
        match attempted.flatten() {
            Some(present) => Err((present, fresh.set(None).expect("it was made with a value"))),
            None => self.request_try_insert(fresh).map(|()| ours),
        }
    }

    /// One attempt to link `fresh`, which it takes if it does. It returns the key's earlier entry.
    #[inline(always)]
    fn try_link(
        &self,
        fresh: &mut Option<Fresh<K, V>>,
        replace: bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let (hash, new) = fresh.as_ref().map(|fresh| (fresh.hash(), fresh.entry())).ok_or(Lost)?;
        let located = self.locate_for_insert(hash)?;
        let slot = located.bind(hash)?;
        let mut view = View::new(slot, self.settled(slot)?)?;
        // SAFETY: the view protects each entry that it offers, and the new one is still ours.
        let found = view.find::<K, V>(hash, |entry| unsafe { entry.key() == new.key() })?;
        if replace || found.is_none() {
            self.commit(slot, &view, &found, Some(Member { hash, entry: new.0 }))?;
            mem::forget(fresh.take());
            // SAFETY: our exchange replaced them.
            unsafe {
                self.changed(
                    located.pinned.table(),
                    view.word,
                    found.as_ref().map(|found| found.1.entry),
                    true,
                )
            };
        }
        Ok(found.map(|found| found.1))
    }

    /// Removes the entry with `hash` whose key `is_it`.
    #[inline]
    pub(crate) fn remove(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        self.requests.help(self);
        self.remove_directly(hash, &is_it).unwrap_or_else(|Lost| self.remove_anywhere(hash, is_it))
    }

    #[inline(never)]
    fn remove_anywhere(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        let attempt = || {
            let Some(located) = self.locate(hash)? else { return Ok(None) };
            let Some(slot) = located.slot(hash) else { return Ok(None) };
            let mut view = View::new(slot, self.settled(slot)?)?;
            // SAFETY: the view protects each entry that it offers.
            let found = view.find::<K, V>(hash, |entry| is_it(unsafe { entry.key() }))?;
            if let Some((_, held)) = &found {
                self.commit(slot, &view, &found, None)?;
                // SAFETY: our exchange replaced them.
                unsafe { self.changed(located.pinned.table(), view.word, Some(held.entry), false) };
            }
            Ok::<_, Lost>(found.map(|found| found.1))
        };
        // Helpers cannot borrow the caller's key, so they are given the entry that has it.
        progress::fast_path(|| attempt().ok())
            .unwrap_or_else(|| self.request_remove(self.find(hash, &is_it)?, false).ok())
    }

    /// Removes the entry unless it has an accessor. Deciding that takes a proposal, so it always asks.
    pub(crate) fn try_remove(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Held<K, V>, Refusal> {
        self.requests.help(self);
        self.request_remove(self.find(hash, is_it).ok_or(Refusal::Absent)?, true)
    }

    /// Does what `decide` makes of a key's entry, atomically, and asks again after each lost race.
    /// With no `fresh` entry to bring the key, nothing can be set for an absent one.
    pub(crate) fn modify(
        &self,
        hash: ShortHash,
        mut fresh: Option<Fresh<K, V>>,
        is_it: impl Fn(&K, Option<&K>) -> bool,
        mut decide: impl FnMut(Option<&Held<K, V>>) -> Decision<V>,
    ) -> Written<K, V> {
        // A decision that only a neighbour in the slot got in the way of, and the entry that it is
        // about. Asking again would never end if `decide` itself writes to that neighbour.
        let mut standing = None::<(Option<Held<K, V>>, _)>;
        let mut attempt = || {
            let may_add = fresh.is_some();
            let located =
                if may_add { Some(self.locate_for_insert(hash)?) } else { self.locate(hash)? };
            let Some(located) = located else { return Ok(Written::Kept(None)) };
            let slot = if may_add { Some(located.bind(hash)?) } else { located.slot(hash) };
            let Some(slot) = slot else { return Ok(Written::Kept(None)) };
            let mut view = View::new(slot, self.settled(slot)?)?;
            // SAFETY: the view protects each entry that it offers, and the fresh one is still ours.
            let found = view.find::<K, V>(hash, |entry| unsafe {
                is_it(entry.key(), fresh.as_ref().map(|fresh| fresh.entry().key()))
            })?;
            let present = found.as_ref().map(|found| &found.1);
            let word_of = |held: Option<&Held<K, V>>| held.map(|held| held.entry.0);
            let decision = standing
                .take()
                .filter(|(about, _)| word_of(about.as_ref()) == word_of(present))
                .map_or_else(|| decide(present), |(_, decision)| decision);
            let writes = match decision {
                Decision::Keep => false,
                Decision::Set(_) => may_add || present.is_some(),
                Decision::Remove => present.is_some(),
            };
            if writes && slot.load() != view.word {
                standing = Some((found.map(|found| found.1), decision));
                return Err(Lost);
            }
            let link = |word: Word| {
                // SAFETY: nobody can retire it before it is linked.
                let new = unsafe { Held::new(word, word.hazard()) };
                self.commit(slot, &view, &found, Some(Member { hash, entry: word })).map(|()| new)
            };
            let new = match (decision, &found, &mut fresh) {
                (Decision::Set(value), _, Some(entry)) => {
                    entry.set(Some(value));
                    Some(link(entry.entry().0).inspect(|_| mem::forget(fresh.take()))?)
                }
                // SAFETY: `old` stays held, and is retired below; `link` holds the new entry.
                (Decision::Set(value), Some((_, old)), None) => unsafe {
                    let successor = Successor::new(old, value);
                    Some(link(successor.word()).inspect(|_| successor.linked())?)
                },
                (Decision::Remove, Some(_), _) => {
                    self.commit(slot, &view, &found, None).map(|()| None)?
                }
                _ => return Ok(Written::Kept(found.map(|found| found.1))),
            };
            let old = found.map(|found| found.1);
            // SAFETY: our exchange replaced them.
            unsafe {
                self.changed(
                    located.pinned.table(),
                    view.word,
                    old.as_ref().map(|old| old.entry),
                    new.is_some(),
                )
            };
            Ok::<_, Lost>(match new {
                Some(new) => Written::Set { old, new },
                None => old.map_or(Written::Kept(None), Written::Removed),
            })
        };
        loop {
            self.requests.help(self);
            if let Ok(written) = attempt() {
                return written;
            }
        }
    }
}
