//! What a slot holds: a pointer, whose three low bits say what it points to.

use std::ptr::{self, NonNull};

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync::{self, AtomicPtr, Ordering};

/// The slot is being migrated, and takes no further change.
const FROZEN: usize = 1;
/// The entry borrows its key from an earlier one.
const DERIVED: usize = 2;
const GROUP: usize = 4;
const PROPOSAL: usize = 6;
const KIND: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Word(*mut u8);

// SAFETY: it is only an address; whoever follows it argues why that is allowed.
unsafe impl Send for Word {}
// SAFETY: as above.
unsafe impl Sync for Word {}

pub(super) enum Kind {
    Empty,
    Entry,
    Group,
    Proposal,
}

impl Word {
    /// A slot that has never been written. A late migration can fill only such a one.
    pub(super) const UNUSED: Self = Self(ptr::null_mut());
    /// A slot that is empty again.
    pub(super) const VACANT: Self = Self(ptr::without_provenance_mut(DERIVED));

    #[inline(always)]
    pub(super) fn entry<T>(entry: NonNull<T>, derived: bool) -> Self {
        Self::tagged(entry, if derived { DERIVED } else { 0 })
    }

    pub(super) fn group<T>(group: NonNull<T>) -> Self {
        Self::tagged(group, GROUP)
    }

    pub(super) fn proposal<T>(proposal: NonNull<T>) -> Self {
        Self::tagged(proposal, PROPOSAL)
    }

    #[inline(always)]
    fn tagged<T>(pointer: NonNull<T>, tag: usize) -> Self {
        debug_assert_eq!(pointer.addr().get() % 8, 0);
        Self(pointer.as_ptr().cast::<u8>().wrapping_add(tag))
    }

    #[inline(always)]
    pub(super) fn kind(self) -> Kind {
        match self.0.addr() & KIND {
            GROUP => Kind::Group,
            PROPOSAL => Kind::Proposal,
            _ if self.0.addr() < 8 => Kind::Empty,
            _ => Kind::Entry,
        }
    }

    /// Whether it is an entry or nothing, and not frozen.
    #[inline(always)]
    pub(super) fn is_plain(self) -> bool {
        self.0.addr() & (FROZEN | GROUP) == 0
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.0.addr() < 8
    }

    #[inline(always)]
    pub(super) fn is_derived(self) -> bool {
        self.0.addr() & DERIVED != 0
    }

    #[inline(always)]
    pub(super) fn is_frozen(self) -> bool {
        self.0.addr() & FROZEN != 0
    }

    pub(super) fn frozen(self) -> Self {
        Self(self.0.map_addr(|address| address | FROZEN))
    }

    #[inline(always)]
    pub(super) fn thawed(self) -> Self {
        Self(self.0.map_addr(|address| address & !FROZEN))
    }

    #[inline(always)]
    pub(super) fn pointer<T>(self) -> *mut T {
        self.0.map_addr(|address| address & !7).cast()
    }

    /// [`pointer`](Self::pointer), for an entry that owns its key and so has no tag.
    #[inline(always)]
    pub(super) fn untagged<T>(self) -> *mut T {
        self.0.cast()
    }

    /// Publishes the word, which is not empty. Its tag keeps it inside the object.
    #[inline(always)]
    pub(super) fn hazard(self) -> Hazard {
        debug_assert!(!self.is_empty());
        // SAFETY: callers pass only words that point to something.
        Hazard::publishing(unsafe { NonNull::new_unchecked(self.0) })
    }

    #[inline(always)]
    pub(super) fn publish(self, hazard: &mut Hazard) {
        NonNull::new(self.0).inspect(|&address| hazard.publish(address));
    }
}

/// ORDERING: every access to a slot is `SeqCst`. An exchange releases what it links to every later
/// load, and one order over all slots makes operations on different keys linearizable together.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct Slot(AtomicPtr<u8>);

impl Slot {
    #[inline(always)]
    pub(super) fn load(&self) -> Word {
        Word(self.0.load(Ordering::SeqCst))
    }

    /// The word, if it is still `seen`. Use the result: the address may have been reused in between.
    #[inline(always)]
    pub(super) fn confirm(&self, seen: Word) -> Option<Word> {
        Some(self.load()).filter(|&now| now == seen)
    }

    #[inline(always)]
    pub(super) fn exchange(&self, current: Word, new: Word) -> Result<(), Word> {
        let result = self.0.compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst);
        sync::seq_cst_gap();
        result.map(drop).map_err(Word)
    }

    pub(super) fn freeze(&self) {
        // With its result unused, this is one instruction and not a loop.
        #[cfg(not(waitless_loom))]
        self.0.fetch_or(FROZEN, Ordering::SeqCst);
        // Loom's pointers have no `fetch_or`.
        #[cfg(waitless_loom)]
        {
            let mut word = self.load();
            while let Err(now) = self.exchange(word, word.frozen()) {
                word = now;
            }
        }
    }
}
