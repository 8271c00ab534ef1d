//! The ways to keep a linked entry alive: held by a hazard, lent, or counted.

use std::marker::PhantomData;
use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::hp::parts::Hold;
use waitless_reclaim::sync::{self, Ordering};
use waitless_reclaim::thread::seats;

use super::entry::{ACCESSORS, COUNTS, CROWDED, Entry, KILLED};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;

/// `Ref`s leave this much of the counts to accessors.
const RESERVED: u64 = 1 << 26;
/// The rest of the range absorbs the increments of threads that are about to back out.
const MAX_ACCESSORS: u64 = 50_000_000;

/// An entry that something else keeps alive for `'a`.
pub(crate) struct Peek<'a, K, V>(Entry<K, V>, PhantomData<&'a (K, V)>);

impl<'a, K, V> Peek<'a, K, V> {
    /// # Safety
    ///
    /// `entry` must have a value, and be protected for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn new(entry: Entry<K, V>) -> Self {
        Self(entry, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &'a K {
        // SAFETY: see `new`.
        unsafe { self.0.key() }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &'a V {
        // SAFETY: see `new`.
        unsafe { self.0.value().get() }
    }

    pub(crate) fn is(&self, other: &Lent<K, V>) -> bool {
        self.0.0 == other.entry().0
    }
}

/// An entry and the hazard that protects it. It must not be used once its map is gone.
pub(crate) struct Held<K, V> {
    pub(crate) entry: Entry<K, V>,
    pub(crate) hazard: Hazard,
}

impl<K, V> Held<K, V> {
    /// `hazard` must protect the entry `word`.
    #[inline(always)]
    pub(crate) unsafe fn new(word: Word, hazard: Hazard) -> Self {
        Self { entry: Entry::new(word), hazard }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.key() }
    }

    pub(crate) fn value(&self) -> &V {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.value().get() }
    }

    #[inline(always)]
    pub(crate) fn hash(&self) -> ShortHash {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.hash() }
    }

    /// Whether it has `hash`, and a key that `is_it`.
    #[inline(always)]
    pub(crate) fn is(&self, hash: ShortHash, is_it: impl FnOnce(&K) -> bool) -> bool {
        // SAFETY: the hazard protects it.
        let (found, key) = unsafe { self.entry.hash_and_key() };
        found == hash && is_it(key)
    }

    /// The entry in the form that a user may keep any number of.
    #[inline(always)]
    pub(crate) fn lend(self) -> Lent<K, V> {
        let has_room = |state| state & (CROWDED | COUNTS) < COUNTS - RESERVED;
        // SAFETY: the hazard protects it, and `is_counted` looks at these bits.
        let hold = unsafe { self.hazard.into_hold(self.entry.state(), has_room) };
        Lent::new(self.entry, hold)
    }

    /// [`lend`](Self::lend), for a hazard that is known to be [lasting](Hazard::try_lasting).
    #[inline(always)]
    pub(crate) fn lend_lasting(self) -> Lent<K, V> {
        Lent::new(self.entry, self.hazard.keep())
    }

    /// A count that outlasts the hazard. A reclaimer reads hazards first, so it sees one or the other.
    pub(crate) fn count(&self) -> Counted<K, V> {
        // SAFETY: the hazard protects it.
        let state = unsafe { self.entry.state() };
        // ORDERING: SeqCst pairs with the load in `has_accessors`.
        // Every other thread may be about to add one as well.
        if (state.load(Ordering::SeqCst) & ACCESSORS) + seats() as u64 >= ACCESSORS {
            state.fetch_or(CROWDED, Ordering::SeqCst);
        }
        let before = state.fetch_add(1, Ordering::SeqCst);
        sync::seq_cst_gap();
        let counted = Counted(self.entry);
        assert!(
            before & CROWDED == 0 || before & COUNTS < MAX_ACCESSORS,
            "an entry has at most {MAX_ACCESSORS} accessors"
        );
        counted
    }
}

/// An entry that a `Ref` keeps alive. It must not be used or dropped once its map is gone.
pub(crate) struct Lent<K, V> {
    /// The entry's word, in a form that lets an `Option` of this take no more room.
    word: NonNull<u8>,
    hold: Hold,
    lends: PhantomData<Entry<K, V>>,
}

impl<K, V> Lent<K, V> {
    #[inline(always)]
    fn new(held: Entry<K, V>, hold: Hold) -> Self {
        // SAFETY: it is from a `Held`, and so is an entry.
        Self { word: unsafe { held.0.non_null_unchecked() }, hold, lends: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> Entry<K, V> {
        Entry::new(Word::of(self.word))
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the hold protects it.
        unsafe { self.entry().key() }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: the hold protects it.
        unsafe { self.entry().value().get() }
    }

    pub(crate) fn hash(&self) -> ShortHash {
        // SAFETY: the hold protects it.
        unsafe { self.entry().hash() }
    }

    pub(crate) fn share(&self) -> Self {
        Self { hold: self.hold.share(), ..*self }
    }

    pub(crate) fn hold(&self) -> &Hold {
        &self.hold
    }

    pub(crate) fn into_hold(self) -> Hold {
        self.hold
    }
}

/// An entry that is kept alive by its own count. It must not be used once its map is gone.
pub(crate) struct Counted<K, V>(Entry<K, V>);

impl<K, V> Counted<K, V> {
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the count protects it.
        unsafe { self.0.key() }
    }

    pub(crate) fn value(&self) -> &V {
        // SAFETY: the count protects it.
        unsafe { self.0.value().get() }
    }

    pub(crate) fn is_killed(&self) -> bool {
        // ORDERING: SeqCst pairs with `Entry::kill`.
        // SAFETY: the count protects it.
        unsafe { self.0.state() }.load(Ordering::SeqCst) & KILLED != 0
    }
}

impl<K, V> Drop for Counted<K, V> {
    fn drop(&mut self) {
        // ORDERING: SeqCst pairs with the load in `has_accessors`.
        // SAFETY: the count protects it, up to this very access.
        unsafe { self.0.state() }.fetch_sub(1, Ordering::SeqCst);
    }
}
