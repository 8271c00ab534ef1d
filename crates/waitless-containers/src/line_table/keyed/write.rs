//! Changes that a thread makes for itself. Each takes effect at one exchange on one slot.

use std::mem;

use waitless_reclaim::thread::Thread;

use super::locate::{Lost, retry};
use super::spot::Spot;
use crate::line_table::Author;
use crate::line_table::RawMap;
use crate::line_table::entries::fresh::Fresh;
use crate::line_table::entries::held::{Held, Lent};
use crate::line_table::helping::request::Action;
use crate::line_table::layout::group;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;

impl<K, V> Spot<'_, K, V> {
    /// Exchanges the slot's word for its [edit](Self::edited), and gives the group that it was.
    #[inline(always)]
    pub(crate) fn swap(self, with: Option<Word>) -> Result<Option<Word>, Lost> {
        let after = self.edited(with);
        if self.slot().exchange(self.word, after).is_ok() {
            return Ok(self.word.is_group().then_some(self.word));
        }
        // SAFETY: a new group was never linked.
        unsafe { group::discard(after) };
        Err(Lost)
    }
}

impl<K, V> RawMap<K, V> {
    /// Takes out what `spot` found and links `with`; one of them must exist. An operation `may_bind`
    /// only a few times, since a claim can spoil the attempts of others and still fail.
    ///
    /// # Safety
    ///
    /// `spot` must be in this map, and `with` an unlinked entry with its hash. On success the caller
    /// must pass the result to [`changed`](Self::changed).
    #[inline(always)]
    pub(crate) unsafe fn exchange(
        &self,
        author: &Author<'_, K, V>,
        spot: Spot<'_, K, V>,
        with: Option<Word>,
        may_bind: bool,
    ) -> Result<Option<Word>, Lost> {
        let (Some(entry), None) = (with, spot.found) else { return spot.swap(with) };
        let (Spot { line, word, .. }, fingerprint) = (spot, spot.hash.fingerprint());
        author.tally().counting(
            #[inline(always)]
            || {
                if !spot.is_home && may_bind && line.bind_afresh(fingerprint, word, entry) {
                    return Ok(None);
                }
                let guard = (!spot.is_home).then(|| line.shut_out(author.me, fingerprint));
                guard.transpose().and_then(|_guard| spot.swap(with))
            },
        )
    }

    /// Tidies up after a change: retires what it unlinked, counts it, and does a share of resizing.
    ///
    /// # Safety
    ///
    /// The caller's own exchange must have unlinked `group`, and what `spot` found.
    #[inline(always)]
    pub(crate) unsafe fn changed(
        &self,
        author: &Author<'_, K, V>,
        spot: Spot<'_, K, V>,
        group: Option<Word>,
        is_removal: bool,
    ) {
        let table = spot.table;
        if is_removal {
            author.tally().count_removals(1);
        }
        // SAFETY: the caller's promise. The map's own list outlives every reader.
        unsafe {
            if let Some(group) = group {
                self.retire_group(author.me, table, group);
            }
            if let Some(old) = spot.found {
                Self::retire_entry(author, table, old);
            }
        }
        self.count_write(author, table);
        if table.is_resizing() || self.load_root() != table.as_ptr() {
            self.advance();
        }
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// Adds an entry, and returns the one that it replaces.
    #[inline(always)]
    pub(crate) fn insert(&self, hash: ShortHash, key: K, value: V) -> Option<Lent<K, V>> {
        self.requests.help(self);
        // SAFETY: it ends with this call.
        let Some(me) = (unsafe { Thread::current() }) else {
            return self.insert_unseated(hash, key, value).map(|old| self.lend_old(old));
        };
        let author = self.author(&me);
        let mut fresh = Some(self.fresh(&author, hash, key, Some(value)));
        match self.link_quickly(&author, hash, &mut fresh, true) {
            Ok(old) => {
                // It has been taken. Saying so spares a test.
                mem::forget(fresh);
                old.map(|old| self.remind(old.lend_lasting()))
            }
            Err(Lost) => self.insert_anywhere(hash, fresh).map(|old| self.lend_old(old)),
        }
    }

    #[cold]
    #[inline(never)]
    fn insert_unseated(&self, hash: ShortHash, key: K, value: V) -> Option<Held<K, V>> {
        self.as_author(|author| {
            self.insert_anywhere(hash, Some(self.fresh(author, hash, key, Some(value))))
        })
    }

    #[cold]
    #[inline(never)]
    fn insert_anywhere(
        &self,
        hash: ShortHash,
        mut fresh: Option<Fresh<K, V>>,
    ) -> Option<Held<K, V>> {
        self.link_anywhere(hash, &mut fresh, true)
            .unwrap_or_else(|| self.request_insert(fresh.expect("a lost attempt keeps the entry")))
    }

    /// Adds an entry if its key is absent. Otherwise it returns the present entry and the value.
    #[inline]
    pub(crate) fn try_insert(
        &self,
        hash: ShortHash,
        key: K,
        value: V,
    ) -> Result<Held<K, V>, (Held<K, V>, V)> {
        self.as_author(|author| {
            let fresh = self.fresh(author, hash, key, Some(value));
            self.requests.help(self);
            let word = fresh.entry().0;
            // SAFETY: nobody can retire it before it is linked.
            let (ours, mut fresh) = (unsafe { Held::new(word, word.hazard()) }, Some(fresh));
            let attempted = self.link_quickly(author, hash, &mut fresh, false).ok();
            let attempted = attempted.or_else(|| self.link_anywhere(hash, &mut fresh, false));
            let Some(mut fresh) = fresh else { return Ok(ours) };
            match attempted.flatten() {
                Some(present) => Err((present, fresh.set(None).expect("it was made with a value"))),
                None => self.request_try_insert(fresh).map(|()| ours),
            }
        })
    }

    #[inline(never)]
    fn link_anywhere(
        &self,
        hash: ShortHash,
        fresh: &mut Option<Fresh<K, V>>,
        replace: bool,
    ) -> Option<Option<Held<K, V>>> {
        self.prepare();
        self.as_author(|author| retry(|first| self.try_link(author, hash, fresh, replace, first)))
    }

    /// One attempt to link `fresh`, which it takes if it does. It returns the key's earlier entry.
    #[inline(always)]
    pub(crate) fn try_link(
        &self,
        author: &Author<'_, K, V>,
        hash: ShortHash,
        fresh: &mut Option<Fresh<K, V>>,
        replace: bool,
        may_bind: bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let new = fresh.as_ref().ok_or(Lost)?.entry();
        self.search(
            hash,
            // SAFETY: the search protects each entry that it offers, and the new one is still ours.
            #[inline(always)]
            move |entry| unsafe { entry.key() == new.key() },
            #[inline(always)]
            move |spot| {
                if replace || spot.found.is_none() {
                    // SAFETY: it is this map's spot, and the entry is unlinked until the exchange.
                    unsafe {
                        let group = self.exchange(author, spot, Some(new.0), may_bind)?;
                        mem::forget(fresh.take());
                        self.changed(author, spot, group, false);
                    }
                }
                Ok(())
            },
        )
    }

    /// Removes the entry with `hash` whose key `is_it`.
    #[inline(always)]
    pub(crate) fn remove(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool + Copy,
    ) -> Option<Lent<K, V>> {
        self.requests.help(self);
        // SAFETY: it ends with this call.
        let me = unsafe { Thread::current() }.ok_or(Lost);
        me.and_then(
            #[inline(always)]
            |me| self.remove_quickly(&me, hash, is_it),
        )
        .unwrap_or_else(
            #[inline(always)]
            |Lost| self.remove_anywhere(hash, is_it).map(|old| self.lend_old(old)),
        )
    }

    #[cold]
    #[inline(never)]
    fn remove_anywhere(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        if self.is_bare() {
            return None;
        }
        // Helpers cannot borrow the caller's key, so they are given the entry that has it.
        retry(|_| self.try_unlink(hash, &is_it)).unwrap_or_else(|| {
            self.request_remove(Action::Remove, self.find(hash, &is_it)?, None).ok()
        })
    }

    #[inline(always)]
    fn try_unlink(
        &self,
        hash: ShortHash,
        is_it: &impl Fn(&K) -> bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        self.search(
            hash,
            // SAFETY: the search protects each entry that it offers.
            #[inline(always)]
            |entry| is_it(unsafe { entry.key() }),
            #[inline(always)]
            |spot| {
                if spot.found.is_none() {
                    return Ok(());
                }
                let group = spot.swap(None)?;
                self.as_author(
                    // SAFETY: our exchange unlinked them.
                    #[inline(always)]
                    move |author| unsafe { self.changed(author, spot, group, true) },
                );
                Ok(())
            },
        )
    }
}
