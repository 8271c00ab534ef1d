//! Entries, and the three ways to have one: fresh and unlinked, held by a hazard, or counted.
//!
//! An entry never changes, except for its state word. `update` has a new value but no new key, so
//! it makes a *derived* entry, which leases the key of the entry that it replaces.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

use waitless_reclaim::hp::{Hazard, Retired};
use waitless_reclaim::sync::{self, AtomicU64, AtomicUsize, Ordering, Slot};

use super::word::Word;

// The state word has the hash in its top 36 bits, and below that:
/// `try_remove` took the entry, so no accessor may start.
const KILLED: u64 = 1 << 27;
/// Both the entry and a lease own the key, and the second to finish drops it.
const LEASED: u64 = 1 << 26;
/// The number of accessors.
const ACCESSORS: u64 = LEASED - 1;
/// The rest of the range absorbs the increments of threads that are about to back out.
pub(crate) const MAX_ACCESSORS: u64 = 50_000_000;

/// The 36 bits of a hash that the map uses: 28 to pick a line, and then a fingerprint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hash36(u64);

impl Hash36 {
    pub(super) const LINE_BITS: u8 = 28;

    #[inline(always)]
    pub(super) fn new(hash: u64) -> Self {
        Self(hash >> Self::LINE_BITS << Self::LINE_BITS)
    }

    /// Its line in a table whose `shift` is 64 less its bits.
    #[inline(always)]
    pub(super) fn line(self, shift: u32) -> usize {
        (self.0 >> shift) as usize
    }

    /// The first hash of the following line, if there is one.
    pub(super) fn next_line(self, shift: u32) -> Option<Self> {
        (self.0 | ((1 << shift) - 1)).checked_add(1).map(Self)
    }

    #[inline(always)]
    pub(super) fn fingerprint(self) -> u8 {
        ((self.0 >> Self::LINE_BITS) as u8 & 0x7f).max(1)
    }
}

#[repr(C, align(8))]
struct Full<K, V> {
    state: AtomicU64,
    key: Slot<K>,
    value: Slot<V>,
}

#[repr(C)]
struct Derived<K, V> {
    /// Its key stays empty. Sharing the layout spares every read of a value a branch.
    own: Full<K, V>,
    /// A copy of `lease.owner`, which saves readers a step.
    owner: NonNull<Full<K, V>>,
    lease: NonNull<Lease>,
}

/// How many derived entries share one key.
struct Lease(AtomicUsize);

/// The address of an entry. Its methods are unsafe because it keeps nothing alive: each needs the
/// entry to be allocated, by a hazard, a count or ownership.
pub(super) struct Entry<K, V>(pub(super) Word, PhantomData<*const (K, V)>);

impl<K, V> Clone for Entry<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<K, V> {}

impl<K, V> Entry<K, V> {
    /// `word` must be an entry of a map of these types, and not frozen.
    #[inline(always)]
    pub(super) fn new(word: Word) -> Self {
        Self(word, PhantomData)
    }

    #[inline(always)]
    unsafe fn state<'a>(self) -> &'a AtomicU64 {
        // SAFETY: both kinds of entry start with the state.
        unsafe { &*self.0.pointer() }
    }

    #[inline(always)]
    pub(super) unsafe fn hash(self) -> Hash36 {
        // ORDERING: these bits never change.
        // SAFETY: see the type.
        Hash36::new(unsafe { self.state() }.load(Ordering::Relaxed))
    }

    #[inline(always)]
    unsafe fn owner(self) -> *mut Full<K, V> {
        if self.0.is_derived() {
            // SAFETY: see the type.
            unsafe { (*self.0.pointer::<Derived<K, V>>()).owner.as_ptr() }
        } else {
            self.0.untagged()
        }
    }

    #[inline(always)]
    pub(super) unsafe fn key<'a>(self) -> &'a K {
        // SAFETY: see the type; a lease keeps the owner's key alive.
        unsafe { (*self.owner()).key.get() }
    }

    #[inline(always)]
    unsafe fn value<'a>(self) -> &'a Slot<V> {
        // SAFETY: see the type.
        unsafe { &(*self.0.pointer::<Full<K, V>>()).value }
    }

    pub(super) unsafe fn has_accessors(self) -> bool {
        sync::seq_cst_gap();
        // ORDERING: SeqCst pairs with the increment in `Held::count`, and acquires from the
        // decrement in `Counted::drop`.
        // SAFETY: see the type.
        unsafe { self.state() }.load(Ordering::SeqCst) & ACCESSORS != 0
    }

    pub(super) unsafe fn kill(self) {
        // ORDERING: SeqCst pairs with the load in `Counted::is_killed`.
        // SAFETY: see the type.
        unsafe { self.state() }.fetch_or(KILLED, Ordering::SeqCst);
    }

    /// What frees the entry, once no hazard and no accessor has it.
    #[inline]
    pub(super) fn retired(self) -> Retired {
        unsafe fn free<K, V, const DERIVED: bool>(
            start: *mut u8,
            _: usize,
            last_chance: bool,
        ) -> bool {
            // SAFETY: it was retired, and has not been freed.
            unsafe {
                let entry = Entry::<K, V>::new(Word::entry(NonNull::new_unchecked(start), DERIVED));
                let free = last_chance || !entry.has_accessors();
                free.then(|| entry.destroy()).is_some()
            }
        }
        if self.0.is_derived() {
            Retired::custom(self.0.pointer(), size_of::<Derived<K, V>>(), free::<K, V, true>)
        } else {
            Retired::custom(self.0.pointer(), size_of::<Full<K, V>>(), free::<K, V, false>)
        }
    }

    /// Drops an entry that is the caller's alone.
    #[inline]
    pub(super) unsafe fn destroy(self) {
        struct Rest<K, V>(Entry<K, V>);

        impl<K, V> Drop for Rest<K, V> {
            #[inline]
            fn drop(&mut self) {
                // SAFETY: the value is gone, even if its destructor panicked.
                drop(unsafe { self.0.release() });
            }
        }

        // SAFETY: the caller's promise.
        unsafe { Rest(self).0.value().clear() };
    }

    /// Takes apart an entry that is the caller's alone. The key is missing if a retired entry still
    /// shares it.
    pub(super) unsafe fn into_parts(self) -> (Option<K>, V) {
        // SAFETY: the caller's promise.
        unsafe {
            let value = self.value().take();
            (self.release(), value)
        }
    }

    /// Frees an entry whose value is gone, and returns its key if that was its last owner.
    #[inline]
    unsafe fn release(self) -> Option<K> {
        // ORDERING: each AcqRel decrement pairs with the others, so every use of the key precedes
        // its drop. A clear flag is final, and was read with Acquire for the same reason.
        // SAFETY: the caller owns the entry; the count and the flag say who owns the rest.
        unsafe {
            let owner = self.owner();
            if self.0.is_derived() {
                let lease = Box::from_raw(self.0.pointer::<Derived<K, V>>()).lease;
                if lease.as_ref().0.fetch_sub(1, Ordering::AcqRel) != 1 {
                    return None;
                }
                drop(Box::from_raw(lease.as_ptr()));
            }
            let leased = (*owner).state.load(Ordering::Acquire) & LEASED != 0;
            // If the other owner got in between, this borrows from bits that nobody reads again.
            if leased && (*owner).state.fetch_sub(LEASED, Ordering::AcqRel) & LEASED != 0 {
                return None;
            }
            Some(Box::from_raw(owner).key.take())
        }
    }
}

/// An entry with a key of its own that no other thread has seen.
pub(crate) struct Fresh<K, V> {
    entry: NonNull<Full<K, V>>,
    has_value: bool,
}

impl<K, V> Fresh<K, V> {
    #[inline]
    pub(crate) fn new(hash: Hash36, key: K, value: Option<V>) -> Self {
        let has_value = value.is_some();
        let (key, value) = (Slot::new(key), value.map_or_else(Slot::default, Slot::new));
        let entry = Box::new(Full { state: AtomicU64::new(hash.0), key, value });
        Self { entry: NonNull::from(Box::leak(entry)), has_value }
    }

    #[inline]
    pub(super) fn entry(&self) -> Entry<K, V> {
        Entry::new(Word::entry(self.entry, false))
    }

    #[inline]
    pub(super) fn hash(&self) -> Hash36 {
        // SAFETY: we own it.
        unsafe { self.entry().hash() }
    }

    /// Replaces the value.
    pub(super) fn set(&mut self, value: Option<V>) -> Option<V> {
        // SAFETY: we own it, and `has_value` tracks the slot.
        unsafe {
            let slot = self.entry().value();
            let old = mem::replace(&mut self.has_value, value.is_some()).then(|| slot.take());
            value.into_iter().for_each(|value| slot.write(value));
            old
        }
    }

    /// For an entry that was never linked, but whose key helpers may be reading: takes the value,
    /// and gives what frees the rest.
    pub(super) fn split(mut self) -> (Option<V>, Retired) {
        let (value, entry) = (self.set(None), ManuallyDrop::new(self).entry);
        let rest =
            Retired::custom(entry.as_ptr().cast(), size_of::<Full<K, V>>(), |start, _, _| {
                // SAFETY: it was retired with its key and without its value.
                drop(unsafe { Box::from_raw(start.cast::<Full<K, V>>()).key.take() });
                true
            });
        (value, rest)
    }
}

impl<K, V> Drop for Fresh<K, V> {
    fn drop(&mut self) {
        let value = self.set(None);
        // SAFETY: we own it, and its value is out.
        drop((unsafe { self.entry().release() }, value));
    }
}

/// A derived entry that no other thread has seen. It has no share in the key until it is linked.
pub(super) struct Successor<K, V> {
    entry: NonNull<Derived<K, V>>,
    /// The predecessor owns the key, so the lease is new.
    first: bool,
}

impl<K, V> Successor<K, V> {
    /// An entry that may replace `old`, which must stay held for as long as this exists.
    pub(super) unsafe fn new(old: &Held<K, V>, value: V) -> Self {
        let (old, first) = (old.entry, !old.entry.0.is_derived());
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
                (AtomicU64::new(old.hash().0), NonNull::new_unchecked(old.owner()));
            let entry = Box::new(Derived {
                own: Full { state, key: Slot::default(), value: Slot::new(value) },
                owner,
                lease,
            });
            Self { entry: NonNull::from(Box::leak(entry)), first }
        }
    }

    pub(super) fn word(&self) -> Word {
        Word::entry(self.entry, true)
    }

    /// Gives the entry up to the map, which has just linked it. The caller has a hazard on it, and
    /// has not yet retired its predecessor.
    pub(super) unsafe fn linked(self) {
        let this = ManuallyDrop::new(self);
        if this.first {
            // ORDERING: the release of the caller's hazard publishes this before the lease can end.
            // SAFETY: the caller's promise.
            unsafe { this.entry.as_ref().owner.as_ref().state.fetch_or(LEASED, Ordering::Relaxed) };
        }
    }
}

impl<K, V> Drop for Successor<K, V> {
    fn drop(&mut self) {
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
            entry.own.value.clear();
        }
    }
}

/// An entry and the hazard that protects it. It must not be used once its map is gone.
pub(crate) struct Held<K, V> {
    pub(super) entry: Entry<K, V>,
    pub(super) hazard: Hazard,
}

impl<K, V> Held<K, V> {
    /// `hazard` must protect the entry `word`.
    #[inline(always)]
    pub(super) unsafe fn new(word: Word, hazard: Hazard) -> Self {
        Self { entry: Entry::new(word), hazard }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.key() }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: the hazard protects it, and only entries with values are ever held.
        unsafe { self.entry.value().get() }
    }

    pub(crate) fn hash(&self) -> Hash36 {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.hash() }
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.entry.0 == other.entry.0
    }

    /// A count that outlasts the hazard. A reclaimer reads hazards first, so it sees one or the other.
    pub(crate) fn count(&self) -> Counted<K, V> {
        // ORDERING: SeqCst pairs with the load in `has_accessors`.
        // SAFETY: the hazard protects it.
        let before = unsafe { self.entry.state() }.fetch_add(1, Ordering::SeqCst);
        sync::seq_cst_gap();
        let counted = Counted(self.entry);
        assert!(
            before & ACCESSORS < MAX_ACCESSORS,
            "an entry has at most {MAX_ACCESSORS} accessors"
        );
        counted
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

    pub(super) fn is_killed(&self) -> bool {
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
