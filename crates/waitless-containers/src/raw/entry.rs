//! Entries, and the ways to have one: fresh and unlinked, held by a hazard, lent, or counted.
//!
//! An entry never changes, except for its state word. `update` has a new value but no new key, so
//! it makes a *derived* entry, which leases the key of the entry that it replaces.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::hp::parts::{Hold, Item, contain};
use waitless_reclaim::sync::{self, AtomicU64, AtomicUsize, Ordering, Slot};
use waitless_reclaim::thread::seats;

use super::word::Word;
use crate::unwind::drop_pairs;

// The state word has the hash in its top 33 bits, and below that:
/// `try_remove` took the entry, so no accessor may start.
const KILLED: u64 = 1 << 30;
/// Both the entry and a lease own the key, and the second to finish drops it.
const LEASED: u64 = 1 << 29;
/// The accessors may have run over into the count of `Ref`s, which now stand for accessors too.
const CROWDED: u64 = 1 << 28;
/// One for each accessor, and `Hold::UNIT` for each `Ref` that has no hazard slot.
const COUNTS: u64 = CROWDED - 1;
const ACCESSORS: u64 = Hold::UNIT - 1;
/// `Ref`s leave this much of the counts to accessors.
const RESERVED: u64 = 1 << 26;
/// The rest of the range absorbs the increments of threads that are about to back out.
pub(crate) const MAX_ACCESSORS: u64 = 50_000_000;

/// The 33 bits of a hash that the map uses: up to 28 to pick a line, and a fingerprint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ShortHash(u64);

impl ShortHash {
    pub(super) const LINE_BITS: u8 = 28;

    #[inline(always)]
    pub(super) fn new(hash: u64) -> Self {
        Self(hash & !(2 * KILLED - 1))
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
        ((self.0 / (2 * KILLED)) as u8 & 0x7f).max(1)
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
    pub(super) unsafe fn hash(self) -> ShortHash {
        // ORDERING: these bits never change.
        // SAFETY: see the type.
        ShortHash::new(unsafe { self.state() }.load(Ordering::Relaxed))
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
        let state = unsafe { self.state() }.load(Ordering::SeqCst);
        state & if state & CROWDED == 0 { ACCESSORS } else { COUNTS } != 0
    }

    pub(super) unsafe fn kill(self) {
        // ORDERING: SeqCst pairs with the load in `Counted::is_killed`.
        // SAFETY: see the type.
        unsafe { self.state() }.fetch_or(KILLED, Ordering::SeqCst);
    }

    /// Whether a retired entry has both its key and its value, and shares neither.
    #[inline(always)]
    pub(super) unsafe fn is_whole(self) -> bool {
        // ORDERING: as in `release`.
        // SAFETY: see the type.
        !self.0.is_derived()
            && !self.0.is_frozen()
            && unsafe { self.state() }.load(Ordering::Acquire) & LEASED == 0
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

// SAFETY: a hazard on an entry is its word, whose tag keeps it among the first bytes.
unsafe impl<K, V> Item for Entry<K, V> {
    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.0.pointer::<u8>().addr(), size_of::<u64>())
    }

    #[inline(always)]
    fn is_urgent(&self) -> bool {
        size_of::<Full<K, V>>() >= 8 << 10
    }

    #[inline(always)]
    fn is_counted(&self) -> bool {
        sync::seq_cst_gap();
        // ORDERING: as in `has_accessors`; it also acquires from the Release that ends a `Hold`.
        // SAFETY: the list owns the entry.
        unsafe { self.state() }.load(Ordering::SeqCst) & COUNTS != 0
    }

    /// A frozen word stands for an entry with no value. Each destructor is contained on its own,
    /// since a second panic while the first unwinds would abort.
    #[inline]
    unsafe fn free(self, _: bool) -> Option<Self> {
        let entry = Self::new(self.0.thawed());
        // SAFETY: the entry is the caller's alone.
        unsafe {
            if !self.0.is_frozen() {
                contain(|| entry.value().clear());
            }
            contain(|| drop(entry.release()));
        }
        None
    }
}

/// An entry with a key of its own that no other thread has seen.
pub(crate) struct Fresh<K, V> {
    entry: NonNull<Full<K, V>>,
    has_value: bool,
}

impl<K, V> Fresh<K, V> {
    #[inline]
    pub(super) fn new(hash: ShortHash, key: K, value: Option<V>) -> Self {
        let has_value = value.is_some();
        let (key, value) = (Slot::new(key), value.map_or_else(Slot::default, Slot::new));
        let entry = Box::new(Full { state: AtomicU64::new(hash.0), key, value });
        Self { entry: NonNull::from(Box::leak(entry)), has_value }
    }

    /// Drops the key and the value of `old`, and puts the new ones in their place.
    ///
    /// # Safety
    ///
    /// `old` must be [whole](Entry::is_whole), and the caller's alone.
    #[inline(always)]
    pub(super) unsafe fn reusing(
        old: Entry<K, V>,
        hash: ShortHash,
        key: K,
        value: Option<V>,
    ) -> Self {
        // SAFETY: the caller's promise. A slot is empty even if its destructor panics.
        unsafe {
            let (entry, has_value) =
                (NonNull::new_unchecked(old.0.untagged::<Full<K, V>>()), value.is_some());
            let full = entry.as_ref();
            contain(|| full.value.clear());
            contain(|| full.key.clear());
            // ORDERING: the exchange that links the entry publishes this.
            full.state.store(hash.0, Ordering::Relaxed);
            full.key.write(key);
            value.into_iter().for_each(|value| full.value.write(value));
            Self { entry, has_value }
        }
    }

    #[inline]
    pub(super) fn entry(&self) -> Entry<K, V> {
        Entry::new(Word::entry(self.entry, false))
    }

    #[inline]
    pub(super) fn hash(&self) -> ShortHash {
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
    /// and gives the rest to be retired.
    pub(super) fn split(mut self) -> (Option<V>, Entry<K, V>) {
        (self.set(None), Entry::new(ManuallyDrop::new(self).entry().0.frozen()))
    }
}

impl<K, V> Drop for Fresh<K, V> {
    fn drop(&mut self) {
        let value = self.set(None);
        // SAFETY: we own it, and its value is out.
        drop_pairs([(unsafe { self.entry().release() }, value)]);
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

    pub(super) fn hash(&self) -> ShortHash {
        // SAFETY: the hazard protects it.
        unsafe { self.entry.hash() }
    }

    pub(crate) fn is(&self, other: &Lent<K, V>) -> bool {
        self.entry.0 == other.entry.0
    }

    /// The entry in the form that a user may keep any number of.
    #[inline(always)]
    pub(crate) fn lend(self) -> Lent<K, V> {
        let has_room = |state| state & (CROWDED | COUNTS) < COUNTS - RESERVED;
        // SAFETY: the hazard protects it, and `is_counted` looks at these bits.
        let hold = unsafe { self.hazard.into_hold(self.entry.state(), has_room) };
        Lent { entry: self.entry, _hold: hold }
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
    entry: Entry<K, V>,
    _hold: Hold,
}

impl<K, V> Lent<K, V> {
    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the hold protects it.
        unsafe { self.entry.key() }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: the hold protects it.
        unsafe { self.entry.value().get() }
    }

    pub(crate) fn hash(&self) -> ShortHash {
        // SAFETY: the hold protects it.
        unsafe { self.entry.hash() }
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
