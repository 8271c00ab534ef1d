//! The segments that are retired together.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

use super::segment::Segment;
use crate::error::Result;

pub(super) struct Generation<T> {
    /// The first of its addresses. Recycling gives it new ones.
    pub(super) base: u64,
    /// The LSN at which it began.
    pub(super) epoch: u64,
    segments: Box<[OnceLock<Box<Segment<T>>>]>,
    /// The segments below this exist.
    made: AtomicUsize,
    /// The segments below this have been given to a hint, each to one.
    claimed: AtomicUsize,
    /// Counts against the ring for as long as the memory is held, even across a panic.
    _seat: Arc<()>,
}

impl<T> Generation<T> {
    pub(super) fn new(max_segments: usize, seat: Arc<()>) -> Self {
        let segments = (0..max_segments).map(|_| OnceLock::new()).collect();
        Self { base: 0, epoch: 0, segments, made: 0.into(), claimed: 0.into(), _seat: seat }
    }

    #[inline]
    pub(super) fn segment(&self, number: usize) -> Option<&Segment<T>> {
        // ORDERING: Acquire pairs with the Release in `grow`. The `OnceLock` gives that order too, but
        // inside the standard library, where the thread sanitizer cannot see it.
        if number >= self.made.load(Acquire) {
            return None;
        }
        self.segments[number].get().map(|segment| &**segment)
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = &Segment<T>> {
        (0..).map_while(|number| self.segment(number))
    }

    /// How many segments exist and are unclaimed.
    pub(super) fn ready(&self) -> usize {
        // ORDERING: Relaxed, as callers take it as advice.
        self.made.load(Relaxed).saturating_sub(self.claimed.load(Relaxed))
    }

    pub(super) fn is_unused(&self) -> bool {
        // ORDERING: Relaxed, as callers take it as advice.
        self.claimed.load(Relaxed) == 0
    }

    pub(super) fn can_grow(&self) -> bool {
        // ORDERING: Relaxed, as callers take it as advice.
        self.made.load(Relaxed) < self.segments.len()
    }

    /// Adds up to `count` segments of `len` slots, and says how many. The upkeep lock is held.
    pub(super) fn grow(&self, count: usize, len: usize) -> Result<usize> {
        // ORDERING: Relaxed, as the lock orders the writers.
        let made = self.made.load(Relaxed);
        let count = count.min(self.segments.len() - made);
        for number in made..made + count {
            let segment = Box::new(Segment::new(len)?);
            self.segments[number].get_or_init(|| segment);
            // ORDERING: Release pairs with the Acquire in `claim` and `segment`, which then find it.
            self.made.store(number + 1, Release);
        }
        Ok(count)
    }

    /// Takes a ready segment. Each retry means that one fewer is left, which bounds the loop.
    pub(super) fn claim(&self) -> Option<usize> {
        // ORDERING: `claimed` publishes nothing. Acquire pairs with the Release in `grow`.
        let mut next = self.claimed.load(Relaxed);
        while next < self.made.load(Acquire) {
            match self.claimed.compare_exchange(next, next + 1, Relaxed, Relaxed) {
                Ok(_) => return Some(next),
                Err(now) => next = now,
            }
        }
        None
    }

    /// Drops the values and makes every segment ready again.
    pub(super) fn clear(&mut self) {
        *self.claimed.get_mut() = 0;
        self.segments.iter_mut().map_while(OnceLock::get_mut).for_each(|segment| segment.clear());
    }
}
