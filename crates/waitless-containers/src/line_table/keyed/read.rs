//! Lookups.

use waitless_reclaim::sync;
use waitless_reclaim::thread::Thread;

use super::locate::{Lost, retry};
use super::spot::Spot;
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::held::{Held, Lent};
use crate::line_table::helping::gather::Scope;
use crate::line_table::layout::hash::ShortHash;

impl<K, V> RawMap<K, V> {
    /// The entry with `hash` whose key `is_it`. A hit takes effect when it last reads the slot.
    #[inline(always)]
    pub(crate) fn get(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool + Copy,
    ) -> Option<Lent<K, V>> {
        // SAFETY: it ends with this call.
        let me = unsafe { Thread::current() }.ok_or(Lost);
        me.and_then(
            #[inline(always)]
            |me| self.get_quickly(&me, hash, is_it),
        )
        .unwrap_or_else(
            #[inline(always)]
            |Lost| {
                std::hint::cold_path();
                self.find_sharing(hash, is_it, true).map(Held::lend)
            },
        )
    }

    /// The first step of a longer operation, which does its share of a resize later.
    pub(crate) fn find(&self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<Held<K, V>> {
        self.find_sharing(hash, is_it, false)
    }

    /// [`get`](Self::get), without the quick attempt.
    #[inline(never)]
    fn find_sharing(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
        shares: bool,
    ) -> Option<Held<K, V>> {
        if self.is_bare() {
            return None;
        }
        // Readers finish a migration too, or a map that is no longer written would stay split.
        let share = |spot: Spot<'_, K, V>| {
            if shares && self.load_root() != spot.table.as_ptr() {
                self.advance();
            }
            Ok(())
        };
        // SAFETY: the search protects each entry that it offers.
        let found = retry(|_| self.search(hash, |entry| is_it(unsafe { entry.key() }), share));
        found.unwrap_or_else(|| {
            let candidates = self.request_entries(hash, Scope::Hash).entries;
            candidates.into_iter().find(|held| is_it(held.key()))
        })
    }

    /// Starts to fetch the lines of `hashes`, and then their entries, so that the misses overlap.
    #[inline]
    pub(crate) fn prefetch(&self, hashes: &[ShortHash]) {
        let Ok((pinned, _)) = self.pin_root() else { return };
        // SAFETY: it has been the root.
        let line_of = |hash| unsafe { pinned.table().line_of(hash) };
        hashes.iter().for_each(|&hash| sync::prefetch(std::ptr::from_ref(line_of(hash)).cast()));
        for &hash in hashes {
            let line = line_of(hash);
            let word = line.slot(line.control().slot_of(hash.fingerprint())).load();
            word.prefetch(Entry::<K, V>::BYTES, line);
        }
    }

    /// Starts to fetch the line of `hash`.
    #[inline(always)]
    pub(crate) fn prefetch_line(&self, me: &Thread, hash: ShortHash) {
        if !sync::UNDER_TEST
            && let Ok(pinned) = self.pin_root_quickly(me)
        {
            // SAFETY: it has been the root.
            sync::prefetch_to_write(
                std::ptr::from_ref(unsafe { pinned.table().line_of(hash) }).cast(),
            );
        }
    }

    /// The line of `hash`, the home of its fingerprint, and the rank there of the key that `is_it`.
    pub(crate) fn position(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> [Option<usize>; 3] {
        if self.is_bare() {
            return [Some(hash.line(1)), None, None];
        }
        let mut position = None;
        loop {
            let note = |spot: Spot<'_, K, V>| {
                let home = spot.is_home.then(|| spot.index.get());
                position = Some([Some(hash.line(spot.table.mask)), home, spot.rank()]);
                Ok(())
            };
            // SAFETY: the search protects each entry that it offers.
            _ = self.search(hash, |entry| is_it(unsafe { entry.key() }), note);
            if let Some(position) = position {
                return position;
            }
        }
    }
}
