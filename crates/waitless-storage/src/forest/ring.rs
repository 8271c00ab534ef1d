//! The table through which readers find the active generations.

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::builder::Shape;
use super::generation::Generation;
use super::pointer::ADDRESSES;

/// An address is, from the high end, a generation's number, a segment's and a slot's. A generation
/// sits at its number modulo the table's length. The table owns nothing.
pub(super) struct Ring<T> {
    table: Box<[AtomicPtr<Generation<T>>]>,
    current: AtomicPtr<Generation<T>>,
    slot_bits: u32,
    generation_bits: u32,
}

impl<T> Ring<T> {
    pub(super) fn new(shape: &Shape) -> Self {
        let bits = |count: usize| count.next_power_of_two().trailing_zeros();
        Self {
            table: (0..1 << bits(shape.max_generations)).map(|_| AtomicPtr::default()).collect(),
            current: AtomicPtr::default(),
            slot_bits: bits(shape.segment_len),
            generation_bits: bits(shape.segment_len) + bits(shape.max_segments),
        }
    }

    #[inline]
    fn entry(&self, address: u64) -> &AtomicPtr<Generation<T>> {
        &self.table[(address >> self.generation_bits) as usize & (self.table.len() - 1)]
    }

    /// The base of the generation, the segment and the slot that an address names.
    #[inline]
    pub(super) fn split(&self, address: u64) -> (u64, usize, usize) {
        let offset = address as usize & ((1 << self.generation_bits) - 1);
        (address - offset as u64, offset >> self.slot_bits, offset & ((1 << self.slot_bits) - 1))
    }

    pub(super) fn first_address(&self, base: u64, segment: usize) -> u64 {
        base + (segment << self.slot_bits) as u64
    }

    /// The generation in the place of `address`, which may be another one, or null.
    #[inline]
    pub(super) fn at(&self, address: u64) -> *const Generation<T> {
        // ORDERING: Acquire pairs with the Release in `publish`.
        self.entry(address).load(Acquire)
    }

    /// The youngest generation.
    #[inline]
    pub(super) fn current(&self) -> *const Generation<T> {
        // ORDERING: Acquire pairs with the Release in `publish`.
        self.current.load(Acquire)
    }

    /// Fresh addresses that lead to a vacant place. The upkeep lock is held, and a place is vacant.
    pub(super) fn take_addresses(&self) -> Option<u64> {
        // ORDERING: Relaxed, as the lock orders the writers.
        ADDRESSES.take(self.generation_bits, |base| self.entry(base).load(Relaxed).is_null())
    }

    /// Makes `generation` the youngest. The upkeep lock is held.
    pub(super) fn publish(&self, generation: &Generation<T>) {
        let pointer = ptr::from_ref(generation).cast_mut();
        // ORDERING: Release pairs with the Acquire in `at` and `current`. The table comes first, so
        // that whatever is allocated resolves at once.
        self.entry(generation.base).store(pointer, Release);
        self.current.store(pointer, Release);
    }

    /// Hides a generation that is not the youngest from guards pinned later. The upkeep lock is held.
    pub(super) fn withdraw(&self, generation: &Generation<T>) {
        // ORDERING: Relaxed, as the collector's fences order it before the grace that follows.
        self.entry(generation.base).store(ptr::null_mut(), Relaxed);
    }
}
