//! The three parts of an insert-only map, and the unsafe code that ties them together.

use waitless_reclaim::sync;

use super::shortcuts::Shortcuts;
use super::store::{Entry, Place, Store};
use crate::Heap;
use crate::trie::{self, Trie};

/// The trie decides which entries are in the map, the store holds them, and the shortcuts find them
/// quickly. A linked entry stays where it is, unchanged, for as long as the map is borrowed.
pub(super) struct Raw<K, V> {
    /// It drops the entries, so it is declared before their store.
    pub(super) trie: Trie<Entry<(K, V)>, Heap>,
    shortcuts: Shortcuts<(K, V)>,
    store: Store<(K, V)>,
}

impl<K, V> Raw<K, V> {
    /// A map over `trie`, which is empty.
    pub(super) fn new(trie: Trie<Entry<(K, V)>, Heap>) -> Self {
        Self { trie, shortcuts: Shortcuts::default(), store: Store::default() }
    }

    /// The entry that has `hash` and whose key `is_it` accepts, which may be offered other keys too.
    #[inline]
    pub(super) fn find(&self, hash: u64, is_it: impl Fn(&K) -> bool) -> Option<&(K, V)> {
        // SAFETY: a table leads only to linked entries.
        let guess = self.guess(hash).map(|place| unsafe { place.item().as_ref().get() });
        guess.filter(|(key, _)| is_it(key)).or_else(|| self.search(hash, is_it))
    }

    #[inline]
    fn guess(&self, hash: u64) -> Option<Place<(K, V)>> {
        self.shortcuts.table()?.guess(hash)
    }

    /// [`find`](Self::find), after the first guess has failed. Only the trie can say that a key is absent.
    #[inline(never)]
    fn search(&self, hash: u64, is_it: impl Fn(&K) -> bool) -> Option<&(K, V)> {
        let check = |place: Place<(K, V)>| {
            // SAFETY: a table leads only to linked entries.
            Some(unsafe { place.item().as_ref().get() }).filter(|(key, _)| is_it(key))
        };
        self.shortcuts.table().and_then(|table| table.find_other(hash, check)).or_else(|| {
            let entry = self.trie.find(hash, |entry| is_it(&entry.get().0))?;
            // SAFETY: it was found in the trie.
            unsafe { self.mend(hash, entry.place()) };
            Some(entry.get())
        })
    }

    /// Adds a shortcut that a lookup has missed.
    ///
    /// # Safety
    ///
    /// The entry in `place` must be linked in our trie.
    #[inline(never)]
    unsafe fn mend(&self, hash: u64, place: Place<(K, V)>) {
        // SAFETY: the caller's promise.
        self.shortcuts.table().inspect(|table| unsafe { table.note(hash, place) });
    }

    pub(super) fn find_mut(&mut self, hash: u64, is_it: impl Fn(&K) -> bool) -> Option<&mut V> {
        let entry = self.trie.find(hash, |entry| is_it(&entry.get().0))?;
        // SAFETY: the map is borrowed by us alone.
        Some(&mut unsafe { entry.get_mut() }.1)
    }

    /// Starts to fetch the first memory that a lookup of `hash` will read.
    #[inline]
    pub(super) fn prefetch_line(&self, hash: u64) {
        self.shortcuts.table().inspect(|table| table.prefetch(hash));
    }

    /// Reads what [`prefetch_line`](Self::prefetch_line) fetched, and starts to fetch the entry.
    #[inline]
    pub(super) fn prefetch_entry(&self, hash: u64) {
        self.guess(hash).inspect(|place| sync::prefetch(place.item().as_ptr().cast()));
    }

    /// Adds an entry, unless its key is present; then it returns that entry and hands the new one back.
    pub(super) fn insert(&self, hash: u64, new: (K, V)) -> Result<&V, (&V, (K, V))>
    where
        K: Eq,
    {
        let table = self.shortcuts.table().inspect(|table| table.prefetch(hash));
        // SAFETY: the entry is taken back below, or goes with the trie, before the store does.
        let new = unsafe { self.store.add(hash, new) };
        match self.trie.insert(hash, new, |a, b| a.get().0 == b.get().0) {
            Ok(linked) => {
                // SAFETY: the trie has linked it.
                table.inspect(|table| unsafe { table.note(hash, linked.place()) });
                // A root has at least two links for each entry that was asked for.
                self.shortcuts.tend(linked.place(), 1 << (self.trie.shape.root_bits - 1));
                Ok(&linked.get().1)
            }
            // SAFETY: it was never linked.
            Err((present, ours)) => Err((&present.get().1, unsafe { self.store.take_back(ours) })),
        }
    }

    pub(super) fn into_entries(mut self) -> Entries<K, V> {
        Entries { drain: self.trie.drain(), _store: self.store }
    }
}

/// The entries of a map, by value.
pub(super) struct Entries<K, V> {
    /// It drops the rest of the entries, so it is declared before their store.
    drain: trie::Drain<Entry<(K, V)>, Heap>,
    _store: Store<(K, V)>,
}

impl<K, V> Iterator for Entries<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.drain.next().map(Entry::into_item)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.drain.size_hint()
    }
}

#[cfg(all(test, not(any(waitless_loom, miri))))]
mod tests {
    use super::*;
    use crate::trie::Shape;

    /// The percentage of the keys below `len` that the first guess finds.
    fn guessed(raw: &Raw<u64, ()>, len: u64, hash: fn(u64) -> u64) -> u64 {
        // SAFETY: a table leads only to linked entries.
        let key_of = |place: Place<(u64, ())>| unsafe { place.item().as_ref().get().0 };
        let right = (0..len).filter(|&key| raw.guess(hash(key)).map(key_of) == Some(key));
        right.count() as u64 * 100 / len
    }

    /// A map with no shortcuts at all would pass every other test.
    #[test]
    fn insertions_and_lookups_both_fill_a_new_table() {
        let mixed = |key| fastrand::Rng::with_seed(key).u64(..);
        let narrow = |key| fastrand::Rng::with_seed(key).u32(..).into();
        for hash in [mixed, narrow, |key| key] as [fn(u64) -> u64; 3] {
            let raw = Raw::new(Trie::new(Shape { root_bits: 8, array_bits: 3 }, Heap));
            let add = |key| assert!(raw.insert(hash(key), (key, ())).is_ok());
            // Tables are replaced just after 4,608 and 9,216 entries.
            (0..5500).for_each(add);
            assert!(guessed(&raw, 5500, hash) >= 95);
            (5500..9250).for_each(add);
            assert!(guessed(&raw, 9250, hash) <= 10);
            assert!((0..9250).all(|key| raw.find(hash(key), |&stored| stored == key).is_some()));
            assert!(guessed(&raw, 9250, hash) >= 95);
        }
    }
}
