//! Changes that a thread makes for itself. Each takes effect at one exchange on one slot.

use std::mem;

use super::RawMap;
use super::entry::Entry;
use super::fresh::Fresh;
use super::garbage::Author;
use super::group;
use super::hash::ShortHash;
use super::held::Held;
use super::locate::{Lost, retry};
use super::request::Refusal;
use super::spot::Spot;
use super::table::TableRef;
use super::word::Word;

impl<K, V> RawMap<K, V> {
    /// Takes out what `spot` found and links `with`; one of them must exist. An operation `may_bind`
    /// only a few times, since a claim can spoil the attempts of others and still fail.
    ///
    /// # Safety
    ///
    /// `spot` must come from a search of this map for `hash`, and `with` be an unlinked entry that
    /// has it. On success the caller must pass both results to [`changed`](Self::changed).
    #[inline(always)]
    pub(super) unsafe fn exchange<const QUICK: bool>(
        &self,
        author: &Author<'_, K, V>,
        spot: &Spot<K, V>,
        hash: ShortHash,
        with: Option<Word>,
        may_bind: bool,
    ) -> Result<Option<Word>, Lost> {
        let swap = |after| match spot.slot().exchange(spot.word, after) {
            Ok(before) => Ok(Some(before).filter(|before| !QUICK && before.is_group())),
            Err(_) => {
                // SAFETY: a new group was never linked.
                unsafe { group::discard(after) };
                Err(Lost)
            }
        };
        let Some(entry) = with.filter(|_| spot.found.is_none()) else {
            return swap(spot.edited::<QUICK>(hash, with)?);
        };
        let (line, fingerprint) = (spot.located.line(), hash.fingerprint());
        self.count_add(author);
        let result = if spot.is_home {
            spot.edited::<QUICK>(hash, with).and_then(swap)
        } else if may_bind && line.bind(fingerprint, spot.word, entry) {
            Ok(None)
        } else if QUICK && !spot.word.is_empty() {
            Err(Lost)
        } else {
            let guard = line.shut_out(author.me, fingerprint);
            guard.and_then(|_guard| swap(spot.edited::<QUICK>(hash, with)?))
        };
        result.inspect_err(|_| self.count_removals(author, 1))
    }

    /// Tidies up after a change: retires what it unlinked, counts it, and does a share of resizing.
    ///
    /// # Safety
    ///
    /// The caller's own exchange must have unlinked `group` and `old` from `table`.
    #[inline(always)]
    pub(super) unsafe fn changed<const QUICK: bool>(
        &self,
        author: &Author<'_, K, V>,
        table: TableRef<'_>,
        group: Option<Word>,
        old: Option<Entry<K, V>>,
        is_removal: bool,
    ) {
        if is_removal {
            self.count_removals(author, 1);
        }
        // SAFETY: the caller's promise. The map's own list outlives every reader.
        unsafe {
            if let Some(group) = group {
                self.retire_group(author.me, table, group);
            }
            if let Some(old) = old {
                author.list.retire(old, || Self::entry_limits(table.lines()));
            }
        }
        self.count_write(author, table);
        if table.is_resizing() || (!QUICK && self.load_root() != table.as_ptr()) {
            self.advance();
        }
    }

    /// [`exchange`](Self::exchange) and [`changed`](Self::changed), for one that gives up `with`.
    #[inline(always)]
    fn commit<const QUICK: bool>(
        &self,
        author: &Author<'_, K, V>,
        spot: &Spot<K, V>,
        hash: ShortHash,
        with: &mut Option<Fresh<K, V>>,
        may_bind: bool,
    ) -> Result<(), Lost> {
        let word = with.as_ref().map(|fresh| fresh.entry().0);
        // SAFETY: both callers pass their own search, and a fresh entry is unlinked.
        unsafe {
            let group = self.exchange::<QUICK>(author, spot, hash, word, may_bind)?;
            mem::forget(with.take());
            let table = spot.located.pinned.table();
            self.changed::<QUICK>(author, table, group, spot.found, word.is_none());
        }
        Ok(())
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// Adds an entry, and returns the one that it replaces.
    #[inline(always)]
    pub(crate) fn insert(&self, hash: ShortHash, key: K, value: V) -> Option<Held<K, V>> {
        self.as_author(
            #[inline(always)]
            |author| {
                let mut fresh = Some(author.fresh(hash, key, Some(value)));
                self.requests.help(self);
                self.try_link::<true>(author, hash, &mut fresh, true, true)
                    .unwrap_or_else(|Lost| self.insert_anywhere(hash, fresh))
            },
        )
    }

    #[cold]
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
            let fresh = author.fresh(hash, key, Some(value));
            self.requests.help(self);
            let word = fresh.entry().0;
            // SAFETY: nobody can retire it before it is linked.
            let (ours, mut fresh) = (unsafe { Held::new(word, word.hazard()) }, Some(fresh));
            let attempted = self.try_link::<true>(author, hash, &mut fresh, false, true).ok();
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
        self.as_author(|author| {
            retry(|first| self.try_link::<false>(author, hash, fresh, replace, first))
        })
    }

    /// One attempt to link `fresh`, which it takes if it does. It returns the key's earlier entry.
    #[inline(always)]
    fn try_link<const QUICK: bool>(
        &self,
        author: &Author<'_, K, V>,
        hash: ShortHash,
        fresh: &mut Option<Fresh<K, V>>,
        replace: bool,
        may_bind: bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        let key = fresh.as_ref().ok_or(Lost)?.key();
        // SAFETY: the search protects each entry that it offers.
        let spot = self.search::<QUICK>(hash, |entry| unsafe { entry.key() } == key)?;
        if replace || spot.found.is_none() {
            self.commit::<QUICK>(author, &spot, hash, fresh, may_bind)?;
        }
        Ok(spot.into_found())
    }

    /// Removes the entry with `hash` whose key `is_it`.
    #[inline(always)]
    pub(crate) fn remove(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        self.requests.help(self);
        self.try_unlink::<true>(hash, &is_it)
            .unwrap_or_else(|Lost| self.remove_anywhere(hash, is_it))
    }

    #[cold]
    fn remove_anywhere(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        if self.is_bare() {
            return None;
        }
        // Helpers cannot borrow the caller's key, so they are given the entry that has it.
        retry(|_| self.try_unlink::<false>(hash, &is_it))
            .unwrap_or_else(|| self.request_remove(self.find_anywhere(hash, &is_it)?, false).ok())
    }

    #[inline(always)]
    fn try_unlink<const QUICK: bool>(
        &self,
        hash: ShortHash,
        is_it: &impl Fn(&K) -> bool,
    ) -> Result<Option<Held<K, V>>, Lost> {
        // SAFETY: the search protects each entry that it offers.
        let spot = self.search::<QUICK>(hash, |entry| is_it(unsafe { entry.key() }))?;
        if spot.found.is_some() {
            self.as_author(
                #[inline(always)]
                |author| self.commit::<QUICK>(author, &spot, hash, &mut None, false),
            )?;
        }
        Ok(spot.into_found())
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
}
