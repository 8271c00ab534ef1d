//! Entries that no other thread has seen.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

use waitless_reclaim::sync::{AtomicU64, AtomicUsize, Ordering, Slot};

use super::entry::{Derived, Entry, Full, LEASED, Lease};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;
use crate::pairs::drop_pairs;

/// An entry with a key of its own that no other thread has seen. It is one word, so that it can live
/// in a register: the one that will be linked, but frozen while it has no value.
pub(crate) struct Fresh<K, V>(NonNull<u8>, PhantomData<NonNull<Full<K, V>>>);

impl<K, V> Fresh<K, V> {
    #[inline(always)]
    fn of(entry: NonNull<Full<K, V>>, has_value: bool) -> Self {
        let word = Word::entry(entry, false);
        // SAFETY: it is an entry. Saying that it is not frozen spares `entry` the thawing.
        unsafe {
            std::hint::assert_unchecked(!word.is_frozen());
            Self(if has_value { word } else { word.frozen() }.non_null_unchecked(), PhantomData)
        }
    }

    #[inline(always)]
    pub(crate) fn new(hash: ShortHash, key: K, value: Option<V>) -> Self {
        let has_value = value.is_some();
        let (key, value) = (Slot::new(key), value.map_or_else(Slot::default, Slot::new));
        let entry = Box::new(Full { state: AtomicU64::new(hash.to_top()), key, value });
        Self::of(NonNull::from(Box::leak(entry)), has_value)
    }

    /// Puts a key and a value in the memory of `old`.
    ///
    /// # Safety
    ///
    /// `old` must have been [emptied](Entry::empty), and be the caller's alone.
    #[inline(always)]
    pub(crate) unsafe fn reusing(
        old: Entry<K, V>,
        hash: ShortHash,
        key: K,
        value: Option<V>,
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let (entry, has_value) =
                (NonNull::new_unchecked(old.0.untagged::<Full<K, V>>()), value.is_some());
            let full = entry.as_ref();
            // ORDERING: the exchange that links the entry publishes this.
            full.state.store(hash.to_top(), Ordering::Relaxed);
            full.key.write(key);
            value.into_iter().for_each(|value| full.value.write(value));
            Self::of(entry, has_value)
        }
    }

    #[inline(always)]
    fn full(&self) -> NonNull<Full<K, V>> {
        // SAFETY: the tag was added to a pointer that is not null.
        unsafe { NonNull::new_unchecked(Word::of(self.0).pointer()) }
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> Entry<K, V> {
        Entry::new(Word::of(self.0).thawed())
    }

    /// Replaces the value.
    #[inline]
    pub(crate) fn set(&mut self, value: Option<V>) -> Option<V> {
        let (full, had_value) = (self.full(), !Word::of(self.0).is_frozen());
        mem::forget(mem::replace(self, Self::of(full, value.is_some())));
        // SAFETY: we own it, and the bit tracks the slot.
        unsafe {
            let slot = &full.as_ref().value;
            let old = had_value.then(|| slot.take());
            value.into_iter().for_each(|value| slot.write(value));
            old
        }
    }

    /// For an entry that was never linked, but whose key helpers may be reading: takes the value,
    /// and gives the rest to be retired.
    pub(crate) fn split(mut self) -> (Option<V>, Entry<K, V>) {
        (self.set(None), Entry::new(ManuallyDrop::new(self).entry().0.frozen()))
    }

    /// By value, so that the word itself can stay in a register.
    #[inline(never)]
    fn discard(word: NonNull<u8>) {
        let mut this = ManuallyDrop::new(Self(word, PhantomData));
        let value = this.set(None);
        // SAFETY: we own it, and its value is out.
        drop_pairs([(unsafe { this.entry().release() }, value)]);
    }
}

impl<K, V> Drop for Fresh<K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        Self::discard(self.0);
    }
}

/// A derived entry that no other thread has seen. It has no share in the key until it is linked.
#[must_use = "it must be linked or taken apart"]
pub(crate) struct Successor<K, V> {
    entry: NonNull<Derived<K, V>>,
    /// The predecessor owns the key, so the lease is new.
    first: bool,
}

impl<K, V> Successor<K, V> {
    /// An entry that may replace `old`, which must stay protected for as long as this exists.
    pub(crate) unsafe fn new(old: Entry<K, V>, value: V) -> Self {
        let first = !old.0.is_derived();
        // SAFETY: `old` is held.
        unsafe {
            let lease = if first {
                NonNull::from(Box::leak(Box::new(Lease(AtomicUsize::new(1)))))
            } else {
                let lease = (*old.0.pointer::<Derived<K, V>>()).lease;
                // ORDERING: as for the clone of an `Arc`; `old` has a share.
                lease.as_ref().0.fetch_add(1, Ordering::Relaxed);
                lease
            };
            let (state, owner) =
                (AtomicU64::new(old.hash().to_top()), NonNull::new_unchecked(old.owner()));
            let entry = Box::new(Derived {
                own: Full { state, key: Slot::default(), value: Slot::new(value) },
                owner,
                lease,
            });
            Self { entry: NonNull::from(Box::leak(entry)), first }
        }
    }

    pub(crate) fn word(&self) -> Word {
        Word::entry(self.entry, true)
    }

    /// Gives the entry up to the map, which has just linked it. The caller has a hazard on it, and
    /// has not yet retired its predecessor.
    pub(crate) unsafe fn linked(self) {
        if self.first {
            // ORDERING: the release of the caller's hazard publishes this before the lease can end.
            // SAFETY: the caller's promise.
            unsafe { self.entry.as_ref().owner.as_ref().state.fetch_or(LEASED, Ordering::Relaxed) };
        }
    }

    /// Takes apart an entry that was never linked.
    pub(crate) fn into_value(self) -> V {
        // SAFETY: it was never linked. A new lease is ours alone; an old one keeps the share of the
        // predecessor, which is still held.
        unsafe {
            let entry = Box::from_raw(self.entry.as_ptr());
            if self.first {
                drop(Box::from_raw(entry.lease.as_ptr()));
            } else {
                // ORDERING: as in `release`.
                entry.lease.as_ref().0.fetch_sub(1, Ordering::AcqRel);
            }
            entry.own.value.take()
        }
    }
}
