//! What a slot holds: a pointer whose low bits say what it points to, or else a small number.

use std::ptr::{self, NonNull};

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync::{self, AtomicPtr, Ordering};

/// The slot is being migrated, so no entry comes or goes but by a proposal that is already there.
const FROZEN: usize = 1;
/// These two bits are clear in a word that points to nothing.
const KIND: usize = 6;
const ENTRY: usize = 2;
/// An entry that borrows its key from an earlier one.
const DERIVED: usize = 4;
/// Groups and proposals are aligned to 16, which gives them a further bit.
const GROUP: usize = 6;
const PROPOSAL: usize = 14;
/// Marks the words that a binding may take. The fingerprint lies below it.
const VACANT: usize = 1 << 11;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word(*mut u8);

// SAFETY: it is only an address; whoever follows it argues why that is allowed.
unsafe impl Send for Word {}
// SAFETY: as above.
unsafe impl Sync for Word {}

pub(crate) enum Kind {
    Empty,
    Entry,
    Group,
    Proposal,
}

impl Word {
    /// Never written: a late migration can fill only such a slot. In a slot that has a fingerprint,
    /// it stands for [`CLAIMED`](Self::CLAIMED).
    pub(crate) const UNUSED: Self = Self::number(0);
    /// Empty, and the home of no fingerprint.
    pub(crate) const RELEASED: Self = Self::vacant(0);
    /// One thread is binding the slot, and nobody else may.
    pub(crate) const CLAIMED: Self = Self::number(8);
    /// A claim that must fail. Its owner releases the slot.
    pub(crate) const ABORTED: Self = Self::number(16);
    /// The next table has taken over.
    pub(crate) const MOVED: Self = Self::number(24 | FROZEN);

    #[inline(always)]
    const fn number(bits: usize) -> Self {
        Self(ptr::without_provenance_mut(bits))
    }

    /// The opposite of [`non_null`](Self::non_null).
    #[inline(always)]
    pub(crate) fn of(pointer: NonNull<u8>) -> Self {
        Self(pointer.as_ptr())
    }

    /// Empty, but still the home of `fingerprint`.
    #[inline(always)]
    pub(crate) const fn vacant(fingerprint: u8) -> Self {
        Self::number(VACANT + 8 * fingerprint as usize)
    }

    #[inline(always)]
    pub(crate) fn entry<T>(entry: NonNull<T>, derived: bool) -> Self {
        Self::tagged(entry, if derived { DERIVED } else { ENTRY }, 8)
    }

    pub(crate) fn group<T>(group: NonNull<T>) -> Self {
        Self::tagged(group, GROUP, 16)
    }

    pub(crate) fn proposal<T>(proposal: NonNull<T>) -> Self {
        Self::tagged(proposal, PROPOSAL, 16)
    }

    #[inline(always)]
    fn tagged<T>(pointer: NonNull<T>, tag: usize, alignment: usize) -> Self {
        debug_assert_eq!(pointer.addr().get() % alignment, 0);
        Self(pointer.as_ptr().cast::<u8>().wrapping_add(tag))
    }

    /// What it is, frozen or not.
    #[inline(always)]
    pub(crate) fn kind(self) -> Kind {
        match self.0.addr() & KIND {
            0 => Kind::Empty,
            GROUP if self.0.addr() & PROPOSAL == PROPOSAL => Kind::Proposal,
            GROUP => Kind::Group,
            _ => Kind::Entry,
        }
    }

    /// Whether it is an entry, and not frozen.
    #[inline(always)]
    pub(crate) fn is_entry(self) -> bool {
        self.0.addr().wrapping_sub(ENTRY) & (DERIVED | FROZEN) == 0
    }

    /// For an entry: whether it has a key of its own, and is not frozen.
    #[inline(always)]
    pub(crate) fn owns_key(self) -> bool {
        self.0.addr() & (DERIVED | FROZEN) == 0
    }

    /// Whether it is a group, and not frozen.
    #[inline(always)]
    pub(crate) fn is_group(self) -> bool {
        self.0.addr() & (PROPOSAL | FROZEN) == GROUP
    }

    /// Whether it points to nothing, and is not frozen.
    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.0.addr() & (KIND | FROZEN) == 0
    }

    /// Whether it came from [`vacant`](Self::vacant), and is not frozen.
    #[inline(always)]
    pub(crate) fn is_vacant(self) -> bool {
        self.0.addr() & (VACANT | KIND | FROZEN) == VACANT
    }

    /// For an entry.
    #[inline(always)]
    pub(crate) fn is_derived(self) -> bool {
        self.0.addr() & DERIVED != 0
    }

    #[inline(always)]
    pub(crate) fn is_frozen(self) -> bool {
        self.0.addr() & FROZEN != 0
    }

    pub(crate) fn frozen(self) -> Self {
        Self(self.0.map_addr(|address| address | FROZEN))
    }

    #[inline(always)]
    pub(crate) fn thawed(self) -> Self {
        Self(self.0.map_addr(|address| address & !FROZEN))
    }

    /// The address of an entry or a group.
    #[inline(always)]
    pub(crate) fn pointer<T>(self) -> *mut T {
        self.0.map_addr(|address| address & !(KIND | FROZEN)).cast()
    }

    /// [`pointer`](Self::pointer), for a word that [owns its key](Self::owns_key).
    #[inline(always)]
    pub(crate) fn untagged<T>(self) -> *mut T {
        self.0.wrapping_sub(ENTRY).cast()
    }

    pub(crate) fn proposal_pointer<T>(self) -> *mut T {
        self.0.map_addr(|address| address & !(PROPOSAL | FROZEN)).cast()
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr()
    }

    /// Starts to fetch the first `bytes` of what it points to, up to a cache line's worth. Even a small
    /// entry often lies across two lines.
    ///
    /// An address that is not mapped would cost a walk of the page tables, and a branch would often be
    /// guessed wrong, so an empty word fetches what is `near`.
    #[inline(always)]
    pub(crate) fn prefetch<T>(self, bytes: usize, near: &T) {
        let near = ptr::from_ref(near).cast_mut().cast();
        let start = std::hint::select_unpredictable(self.is_empty(), near, self.0);
        sync::prefetch(start);
        if bytes > 8 {
            // The tag has already moved it up to seven bytes along.
            sync::prefetch(start.wrapping_add(bytes.min(64) - 8));
        }
    }

    /// Publishes a word that points to something. Its tag keeps it inside the object.
    #[inline(always)]
    pub(crate) fn hazard(self) -> Hazard {
        Hazard::publishing(self.non_null())
    }

    /// As for [`hazard`](Self::hazard).
    #[inline(always)]
    pub(crate) fn publish(self, hazard: &mut Hazard) {
        hazard.publish(self.non_null());
    }

    #[inline(always)]
    pub(crate) fn non_null(self) -> NonNull<u8> {
        debug_assert!(!matches!(self.kind(), Kind::Empty));
        NonNull::new(self.0).unwrap_or(NonNull::dangling())
    }

    /// # Safety
    ///
    /// It must point to something.
    #[inline(always)]
    pub(crate) unsafe fn non_null_unchecked(self) -> NonNull<u8> {
        // SAFETY: the caller's promise.
        unsafe { NonNull::new_unchecked(self.0) }
    }

    /// It, if it is an entry and not frozen.
    #[inline(always)]
    pub(crate) fn as_entry(self) -> Option<NonNull<u8>> {
        // SAFETY: null is no entry.
        self.is_entry().then(|| unsafe { self.non_null_unchecked() })
    }

    /// It, if it is a group and not frozen.
    #[inline(always)]
    pub(crate) fn as_group(self) -> Option<NonNull<u8>> {
        // SAFETY: null is no group.
        self.is_group().then(|| unsafe { self.non_null_unchecked() })
    }
}

/// ORDERING: every access to a slot is `SeqCst`. An exchange releases what it links to every later
/// load, and one order over all slots makes operations on different keys linearizable together.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Slot(AtomicPtr<u8>);

impl Slot {
    #[inline(always)]
    pub(crate) fn load(&self) -> Word {
        Word(self.0.load(Ordering::SeqCst))
    }

    /// The word, if it is still `seen`. Use the result: the address may have been reused in between.
    #[inline(always)]
    pub(crate) fn confirm(&self, seen: Word) -> Option<Word> {
        Some(self.load()).filter(|&now| now == seen)
    }

    /// On success, the word that was replaced: `current`, but perhaps for a newer object.
    #[inline(always)]
    pub(crate) fn exchange(&self, current: Word, new: Word) -> Result<Word, Word> {
        let result = self.0.compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst);
        sync::seq_cst_gap();
        result.map(Word).map_err(Word)
    }

    /// Ends the caller's own claim.
    pub(crate) fn release(&self) {
        self.0.swap(Word::RELEASED.0, Ordering::SeqCst);
    }

    #[inline]
    pub(crate) fn freeze(&self) {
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
