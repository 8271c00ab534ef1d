//! What a map allows when no other thread can reach it, and no guard will be read again.

use super::spot::Spot;
use crate::line_table::RawMap;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::whole::walk::Walk;

impl<K, V> RawMap<K, V> {
    pub(crate) fn get_mut(
        &mut self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<&mut V> {
        // SAFETY: the entry stays linked, and is lent to nobody else, while the map is borrowed.
        self.find(hash, is_it).map(|held| unsafe { held.entry.value_mut() })
    }

    /// Unlinks an entry, and takes it apart instead of retiring it.
    pub(crate) fn take(&mut self, hash: ShortHash, is_it: impl Fn(&K) -> bool) -> Option<V> {
        let unlink = |spot: Spot<'_, K, V>| {
            if spot.found.is_some() {
                let (group, spot) = (spot.swap(None)?, Spot { found: None, ..spot });
                // SAFETY: our exchange unlinked the group.
                self.as_author(|author| unsafe { self.changed(author, spot, group, true) });
            }
            Ok(())
        };
        // SAFETY: the search protects each entry that it offers.
        let attempt = || self.search(hash, |entry| is_it(unsafe { entry.key() }), unlink);
        let entry = (!self.is_bare()).then(attempt)?.expect("there is no rival to lose to")?.entry;
        // SAFETY: it is unlinked, and nothing will read it again.
        let (key, value) = unsafe { entry.into_parts() };
        // If the key's destructor panicked after the value became the result, that would leak.
        drop(key);
        Some(value)
    }
}

/// Every entry, with its value lent for change.
pub(crate) struct WalkMut<'a, K, V>(Walk<'a, K, V>);

impl<'a, K, V> WalkMut<'a, K, V> {
    pub(crate) fn new(map: &'a mut RawMap<K, V>) -> Self {
        Self(Walk::new(map))
    }
}

impl<'a, K, V> Iterator for WalkMut<'a, K, V> {
    type Item = (&'a K, &'a mut V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: as in `get_mut`, and a walk meets no entry twice.
        self.0.next().map(|lent| unsafe { (lent.entry().key(), lent.entry().value_mut()) })
    }
}
