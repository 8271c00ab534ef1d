//! A key, a value and a word of state.
//!
//! An entry never changes, except for its state word. `update` has a new value but no new key, so
//! it makes a *derived* entry, which leases the key of the entry that it replaces.

use std::marker::PhantomData;
use std::ptr::NonNull;

use waitless_reclaim::hp::parts::{Hold, Item};
use waitless_reclaim::sync::{self, AtomicU64, AtomicUsize, Ordering, Slot};
use waitless_reclaim::unwind::contain;

use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;

// The state word has the hash in its top 33 bits, and below that:
/// `try_remove` took the entry, so no accessor may start.
pub(crate) const KILLED: u64 = 1 << (ShortHash::SPARE_BITS - 1);
/// Both the entry and a lease own the key, and the second to finish drops it.
pub(crate) const LEASED: u64 = 1 << 29;
/// The accessors may have run over into the count of `Ref`s, which now stand for accessors too.
pub(crate) const CROWDED: u64 = 1 << 28;
/// One for each accessor, and `Hold::UNIT` for each `Ref` that has no hazard slot.
pub(crate) const COUNTS: u64 = CROWDED - 1;
pub(crate) const ACCESSORS: u64 = Hold::UNIT - 1;

#[repr(C, align(8))]
pub(crate) struct Full<K, V> {
    pub(crate) state: AtomicU64,
    pub(crate) key: Slot<K>,
    pub(crate) value: Slot<V>,
}

#[repr(C)]
pub(crate) struct Derived<K, V> {
    /// Its key stays empty. Sharing the layout spares every read of a value a branch.
    pub(crate) own: Full<K, V>,
    /// A copy of `lease.owner`, which saves readers a step.
    pub(crate) owner: NonNull<Full<K, V>>,
    pub(crate) lease: NonNull<Lease>,
}

/// How many derived entries share one key.
pub(crate) struct Lease(pub(crate) AtomicUsize);

/// The address of an entry. Its methods are unsafe because it keeps nothing alive: each needs the
/// entry to be allocated, by a hazard, a count or ownership.
pub(crate) struct Entry<K, V>(pub(crate) Word, PhantomData<*const (K, V)>);

impl<K, V> Clone for Entry<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<K, V> {}

impl<K, V> Entry<K, V> {
    /// How much of one a reader uses.
    pub(crate) const BYTES: usize = size_of::<Full<K, V>>();

    /// `word` must be an entry of a map of these types, and not frozen.
    #[inline(always)]
    pub(crate) fn new(word: Word) -> Self {
        Self(word, PhantomData)
    }

    #[inline(always)]
    pub(crate) unsafe fn state<'a>(self) -> &'a AtomicU64 {
        // SAFETY: both kinds of entry start with the state.
        unsafe { &*self.0.pointer() }
    }

    #[inline(always)]
    pub(crate) unsafe fn hash(self) -> ShortHash {
        // ORDERING: these bits never change.
        // SAFETY: see the type.
        ShortHash::from_top(unsafe { self.state() }.load(Ordering::Relaxed))
    }

    #[inline(always)]
    pub(crate) unsafe fn owner(self) -> *mut Full<K, V> {
        if self.0.is_derived() {
            // SAFETY: see the type.
            unsafe { (*self.0.pointer::<Derived<K, V>>()).owner.as_ptr() }
        } else {
            self.0.untagged()
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn key<'a>(self) -> &'a K {
        // SAFETY: see the type; a lease keeps the owner's key alive.
        unsafe { (*self.owner()).key.get() }
    }

    /// Both from the key's owner, which takes one address and not two.
    #[inline(always)]
    pub(crate) unsafe fn hash_and_key<'a>(self) -> (ShortHash, &'a K) {
        // ORDERING: these bits do not change while anything has the key.
        // SAFETY: as in `key`.
        unsafe {
            let owner = self.owner();
            (ShortHash::from_top((*owner).state.load(Ordering::Relaxed)), (*owner).key.get())
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn value<'a>(self) -> &'a Slot<V> {
        // SAFETY: see the type.
        unsafe { &(*self.0.pointer::<Full<K, V>>()).value }
    }

    /// Nothing else may use the value during `'a`.
    #[inline]
    pub(crate) unsafe fn value_mut<'a>(self) -> &'a mut V {
        // SAFETY: see the type; the caller's promise.
        unsafe { (*self.0.pointer::<Full<K, V>>()).value.get_mut() }
    }

    pub(crate) unsafe fn has_accessors(self) -> bool {
        sync::seq_cst_gap();
        // ORDERING: SeqCst pairs with the increment in `Held::count`, and acquires from the
        // decrement in `Counted::drop`.
        // SAFETY: see the type.
        let state = unsafe { self.state() }.load(Ordering::SeqCst);
        state & if state & CROWDED == 0 { ACCESSORS } else { COUNTS } != 0
    }

    pub(crate) unsafe fn kill(self) {
        // ORDERING: SeqCst pairs with the load in `Counted::is_killed`.
        // SAFETY: see the type.
        unsafe { self.state() }.fetch_or(KILLED, Ordering::SeqCst);
    }

    /// Whether a retired entry has both its key and its value, and shares neither.
    #[inline(always)]
    pub(crate) unsafe fn is_whole(self) -> bool {
        // ORDERING: as in `release`.
        // SAFETY: see the type.
        self.0.owns_key() && unsafe { self.state() }.load(Ordering::Acquire) & LEASED == 0
    }

    /// Drops the key and the value of an entry that is [whole](Self::is_whole), and the caller's alone.
    #[inline(always)]
    pub(crate) unsafe fn empty(self) {
        // SAFETY: the caller's promise. A slot is empty even if its destructor panics.
        unsafe {
            let full = &*self.0.untagged::<Full<K, V>>();
            contain(|| full.value.clear());
            contain(|| full.key.clear());
        }
    }

    /// Takes apart an entry that is the caller's alone. The key is missing if a retired entry still
    /// shares it.
    pub(crate) unsafe fn into_parts(self) -> (Option<K>, V) {
        // SAFETY: the caller's promise.
        unsafe {
            let value = self.value().take();
            (self.release(), value)
        }
    }

    /// Frees an entry whose value is gone, and returns its key if that was its last owner.
    #[inline]
    pub(crate) unsafe fn release(self) -> Option<K> {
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
            // If the other owner got in between, this borrows from the hash. But we are then the last.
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
