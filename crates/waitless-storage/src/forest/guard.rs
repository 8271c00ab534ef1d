//! What a thread holds in order to allocate and resolve.

use std::fmt;

use crossbeam_epoch::LocalHandle;

use super::generation::Generation;
use super::segment::Segment;
use super::{GcPoolForest, GcPtr, Shortage};
use crate::error::{Code, Error, Result, fail};

/// A thread's registration with a forest, from [`GcPoolForest::register`]. It holds nothing back.
pub struct Handle<'f, T> {
    pub(super) forest: &'f GcPoolForest<T>,
    pub(super) local: LocalHandle,
}

impl<'f, T> Handle<'f, T> {
    /// Keeps the memory of every generation now active, or started later, until the guard is dropped.
    ///
    /// # Progress
    ///
    /// Lock-free: a fence, and now and then a share of the collector's work. It drops no value.
    #[inline]
    pub fn pin(&self) -> Guard<'f, T> {
        Guard { forest: self.forest, _pinned: self.local.pin() }
    }
}

/// A thread's place in the segment that it fills. Keep one for each thread and forest.
///
/// Any hint may be used with any forest: one that is new, stale or foreign just claims a segment.
/// What was left of its old segment lies unused until that is recycled.
///
/// A hint cannot be copied, as two would write to one slot:
///
/// ```compile_fail,E0599
/// let hint = waitless_storage::forest::Hint::new().clone();
/// ```
///
/// ```
/// let hint = waitless_storage::forest::Hint::new();
/// ```
#[derive(Debug, Default)]
pub struct Hint {
    /// The addresses from `next` to `end` are the unwritten end of a segment that only it may fill.
    next: u64,
    end: u64,
}

impl Hint {
    /// A hint that has no segment yet.
    pub const fn new() -> Self {
        Self { next: 0, end: 0 }
    }
}

/// A failed allocation, with the value that was to be stored.
#[derive(thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct AllocError<T> {
    /// The value, handed back.
    pub value: T,
    /// Why it was not stored.
    pub error: Error,
}

impl<T> From<AllocError<T>> for Error {
    fn from(failure: AllocError<T>) -> Self {
        failure.error
    }
}

/// Access to the one forest that it was pinned in. While it lives, retired generations keep their
/// memory and their places in the ring, so hold it briefly.
///
/// A reference cannot outlive its guard:
///
/// ```compile_fail,E0505
/// # use waitless_storage::forest::{GcPoolForest, GcPtr};
/// let forest = GcPoolForest::<u8>::new("bytes").unwrap();
/// let guard = forest.register().pin();
/// let value = guard.resolve(GcPtr::NULL);
/// drop(guard);
/// assert_eq!(value, None);
/// ```
///
/// ```
/// # use waitless_storage::forest::{GcPoolForest, GcPtr};
/// let forest = GcPoolForest::<u8>::new("bytes").unwrap();
/// let guard = forest.register().pin();
/// let value = guard.resolve(GcPtr::NULL);
/// assert_eq!(value, None);
/// drop(guard);
/// ```
pub struct Guard<'f, T> {
    forest: &'f GcPoolForest<T>,
    /// Pinned in the collector of `forest`.
    _pinned: crossbeam_epoch::Guard,
}

impl<T> Guard<'_, T> {
    /// Moves `value` into the youngest generation.
    ///
    /// If `hint` has no room there, it claims a ready segment. If none is ready, it calls the
    /// wake-up callback, and then adds a segment itself if it must and can.
    ///
    /// # Progress
    ///
    /// Wait-free while the hint has room, with no write outside its segment, and while a segment is
    /// ready, with at most `max_segments` compare-and-swaps. Otherwise blocking, on upkeep.
    ///
    /// # Errors
    ///
    /// Hands `value` back, with [`Code::BUSY`] if the generation is full and the callback did not
    /// advance the forest, or with [`Code::OUT_OF_MEMORY`].
    #[inline]
    pub fn allocate(&self, hint: &mut Hint, value: T) -> Result<GcPtr, AllocError<T>> {
        let ring = &self.forest.ring;
        let mut generation = self.current();
        if hint.next == hint.end || ring.split(hint.next).0 != generation.base {
            match self.occupy() {
                Ok(claim) => (generation, *hint) = claim,
                Err(error) => return Err(AllocError { value, error }),
            }
        }
        let address = hint.next;
        let (_, segment, slot) = ring.split(address);
        let segment = generation.segment(segment).expect("a claimed segment exists");
        hint.next += 1;
        // SAFETY: the hint's addresses are in `generation`, and no other generation of any forest ever
        // has them. So this hint, which cannot be copied, claimed the segment and wrote `slot` values.
        unsafe { segment.push(slot, value) };
        Ok(GcPtr::from_bits(address))
    }

    /// The value that `pointer` names, or `None` if it is null, deallocated, retired, from another
    /// forest, or was never given out.
    ///
    /// # Progress
    ///
    /// Wait-free, in constant time and with no write.
    #[doc(alias = "resolve_pointer")]
    #[inline]
    pub fn resolve(&self, pointer: GcPtr) -> Option<&T> {
        self.locate(pointer).and_then(|(segment, slot)| segment.get(slot))
    }

    /// Stops `pointer` from resolving, and returns whether it resolved until now.
    ///
    /// References already held stay valid: the value is dropped with the rest of its generation.
    ///
    /// # Progress
    ///
    /// Wait-free, in constant time.
    pub fn deallocate(&self, pointer: GcPtr) -> bool {
        self.locate(pointer).is_some_and(|(segment, slot)| segment.free(slot))
    }

    #[inline]
    fn locate(&self, pointer: GcPtr) -> Option<(&Segment<T>, usize)> {
        let (base, segment, slot) = self.forest.ring.split(pointer.address());
        // SAFETY: it was in the ring after this guard was pinned, and a generation is neither changed
        // nor freed until a grace that starts after its withdrawal is over. The forest is borrowed.
        let generation = unsafe { self.forest.ring.at(base).as_ref() }?;
        (generation.base == base).then_some((generation.segment(segment)?, slot))
    }

    #[inline]
    fn current(&self) -> &Generation<T> {
        // SAFETY: as in `locate`, for a generation is withdrawn only after it stops being the
        // youngest. A built forest always has one.
        unsafe { &*self.forest.ring.current() }
    }

    /// Claims a segment of the youngest generation.
    #[cold]
    fn occupy(&self) -> Result<(&Generation<T>, Hint)> {
        let forest = self.forest;
        let mut reported = None;
        loop {
            let generation = self.current();
            if let Some(segment) = generation.claim() {
                let next = forest.ring.first_address(generation.base, segment);
                return Ok((
                    generation,
                    Hint { next, end: next + forest.shape.segment_len as u64 },
                ));
            }
            let shortage =
                if generation.can_grow() { Shortage::Segments } else { Shortage::Generation };
            let trouble = Some((generation.base, shortage));
            if reported != trouble {
                reported = trouble;
                forest.wake(shortage);
            } else if !forest.replenish()?
                && shortage == Shortage::Generation
                && self.current().base == generation.base
            {
                fail!(Code::BUSY, "the youngest generation of forest {:?} is full", forest.name);
            }
        }
    }
}

impl<T> fmt::Debug for Handle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("forest", &self.forest.name).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("forest", &self.forest.name).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for AllocError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AllocError").field("error", &self.error).finish_non_exhaustive()
    }
}
