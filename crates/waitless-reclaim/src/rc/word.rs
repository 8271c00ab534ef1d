//! A word that holds a value or a descriptor.

use std::mem::ManuallyDrop;
use std::{fmt, ptr};

use super::depth::Depth;
use super::element::Element;
use super::{TooDeep, Watch};
use crate::progress::Announcements;
use crate::sync::{AtomicU64, Ordering};
use crate::thread::seats;

const DESCRIPTOR: u64 = 1 << 63;
const MARK: u64 = 1 << 62;

crate::global! { static ANNOUNCEMENTS: ManuallyDrop<Announcements> = ManuallyDrop::new(Announcements::new()); }

/// The table for operations on [`Word`]s. There is one for all of them, since an operation may span
/// any words. Wait-free.
#[inline(always)]
pub fn announcements() -> &'static Announcements {
    &ANNOUNCEMENTS
}

/// What a [`Word`] held at some moment: a value or a descriptor, with or without the mark.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Contents(u64);

impl Contents {
    /// An unmarked value.
    ///
    /// # Panics
    ///
    /// If `value` is above [`Word::MAX`].
    #[inline]
    #[track_caller]
    pub fn of(value: u64) -> Self {
        // By value, so that the caller need not put it in memory.
        #[cold]
        #[track_caller]
        fn too_large(value: u64) -> ! {
            panic!("{value:#x} does not fit in the 62 bits of a word")
        }
        if value > Word::MAX {
            too_large(value);
        }
        Self(value)
    }

    #[inline]
    pub(super) fn of_element(element: Element) -> Self {
        Self(DESCRIPTOR | (element.as_raw().addr() as u64 >> 2))
    }

    #[inline]
    fn element(self) -> Option<Element> {
        let raw = ptr::with_exposed_provenance_mut((self.0 << 2) as usize);
        // SAFETY: only `of_element` sets the bit, and `Element::allocate` exposed the address.
        if self.is_descriptor() { unsafe { Element::from_raw(raw) } } else { None }
    }

    /// The value, unless it is a descriptor.
    #[inline]
    pub fn value(self) -> Option<u64> {
        (!self.is_descriptor()).then_some(self.0 & Word::MAX)
    }

    /// Whether it is a descriptor.
    #[inline]
    #[doc(alias = "is_descriptor_first")]
    pub fn is_descriptor(self) -> bool {
        self.0 & DESCRIPTOR != 0
    }

    /// Whether [`Word::mark`] had been called.
    #[inline]
    pub fn is_marked(self) -> bool {
        self.0 & MARK != 0
    }

    /// The same without the mark.
    #[inline]
    pub fn unmarked(self) -> Self {
        Self(self.0 & !MARK)
    }
}

impl fmt::Debug for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.is_marked() { "marked " } else { "" };
        match self.value() {
            Some(value) => write!(f, "{mark}{value}"),
            None => write!(f, "{mark}descriptor {:#x}", self.0 << 2),
        }
    }
}

/// A 62-bit value, or a [`Descriptor`](super::Descriptor) that stands for one. Words come from
/// [`Words`](super::Words).
///
/// # Progress
///
/// Every method is wait-free if the descriptors' own methods are, and sequentially consistent. Those
/// that can make a rival fail first help on [`announcements`], unless their name says otherwise.
#[repr(transparent)]
pub struct Word(AtomicU64);

impl Word {
    /// The largest value.
    pub const MAX: u64 = MARK - 1;

    pub(super) fn new(contents: Contents) -> Self {
        Self(AtomicU64::new(contents.0))
    }

    /// What the word holds, descriptor or not.
    #[inline(always)]
    pub fn peek(&self) -> Contents {
        // ORDERING: every access to a word is SeqCst, so all of them fall into one order, in which
        // descriptors' counts also take part.
        Contents(self.0.load(Ordering::SeqCst))
    }

    #[inline(always)]
    pub(super) fn plain_value(&self) -> Option<u64> {
        Some(self.peek().0).filter(|&raw| raw <= Self::MAX)
    }

    #[inline]
    fn exchange(&self, current: Contents, new: Contents) -> Result<(), Contents> {
        // ORDERING: see `peek`.
        self.0
            .compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst)
            .map(drop)
            .map_err(Contents)
    }

    /// Stores `value` if the word holds `current`. A mark that `current` has is kept.
    ///
    /// # Errors
    ///
    /// What the word held instead.
    ///
    /// # Panics
    ///
    /// If `value` is above [`MAX`](Self::MAX).
    #[inline]
    #[track_caller]
    pub fn compare_exchange(&self, current: Contents, value: u64) -> Result<(), Contents> {
        // SAFETY: it is not a descriptor.
        unsafe { self.install(current, Contents::of(value)) }
    }

    /// Stores `descriptor` if the word holds `current`. A mark that `current` has is kept.
    ///
    /// # Errors
    ///
    /// What the word held instead.
    ///
    /// # Safety
    ///
    /// The caller must hold the descriptor's [`Pooled`](super::Pooled) or a [`Watch`] on it, and keep
    /// that until it has seen the descriptor gone from this word.
    #[inline]
    pub unsafe fn install(&self, current: Contents, descriptor: Contents) -> Result<(), Contents> {
        announcements().help(&());
        // SAFETY: the caller's promise.
        unsafe { self.install_without_helping(current, descriptor) }
    }

    /// [`install`](Self::install), for an operation that has already called [`Announcements::help`].
    /// It takes one step. An operation on many words should help once and then use this, or it
    /// may have to finish somebody else's for each word.
    ///
    /// # Errors
    ///
    /// What the word held instead.
    ///
    /// # Safety
    ///
    /// As for `install`.
    #[inline]
    pub unsafe fn install_without_helping(
        &self,
        current: Contents,
        descriptor: Contents,
    ) -> Result<(), Contents> {
        self.exchange(current, Contents(descriptor.0 | (current.0 & MARK)))
    }

    /// Replaces `descriptor` with `value` if it is still there, and keeps any mark. Either way it is
    /// gone afterwards. The result says whether this call removed it.
    ///
    /// # Panics
    ///
    /// If `value` is above [`MAX`](Self::MAX), or `descriptor` is not one.
    #[inline]
    #[track_caller]
    pub fn resolve(&self, descriptor: Contents, value: u64) -> bool {
        assert!(descriptor.is_descriptor(), "only a descriptor can be resolved");
        let (plain, value) = (descriptor.unmarked(), Contents::of(value));
        self.exchange(plain, value)
            .or_else(|found| {
                let marked = found == Contents(plain.0 | MARK);
                if marked { self.exchange(found, Contents(value.0 | MARK)) } else { Err(found) }
            })
            .is_ok()
    }

    /// Sets the mark, for good. It leaves the logical value alone, and fails every exchange that
    /// expects the word unmarked: a way to freeze it.
    #[doc(alias = "atomic_mark_first")]
    pub fn mark(&self) {
        // ORDERING: see `peek`. With its result unused, this is one instruction and not a loop.
        self.0.fetch_or(MARK, Ordering::SeqCst);
    }

    /// Makes one attempt to watch the descriptor `seen`. It fails if that is not a descriptor, is no
    /// longer in the word, or refuses.
    #[inline]
    pub fn watch(&self, seen: Contents) -> Option<Watch> {
        let count = seen.element()?.count_if(|| self.peek().unmarked() == seen.unmarked())?;
        // SAFETY: it was in the word after it was counted.
        unsafe { Watch::offer(count, self, seen.unmarked()) }
    }

    /// Gets the descriptor `seen` out of the way by completing it, and returns what the word holds
    /// afterwards, which may be another descriptor.
    ///
    /// # Errors
    ///
    /// [`TooDeep`] if the thread is already inside this call once for each thread and eight times
    /// more, or 256 times. Work on an announced operation counts from zero.
    pub fn remove_descriptor(&self, seen: Contents) -> Result<Contents, TooDeep> {
        let outer = Depth::enter();
        if outer.0 >= (seats() + 8).min(256) {
            return Err(TooDeep);
        }
        if let Some(watch) = self.watch(seen) {
            watch.complete(self, seen.unmarked())?;
        }
        Ok(self.peek())
    }
}

impl fmt::Debug for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.peek().fmt(f)
    }
}
