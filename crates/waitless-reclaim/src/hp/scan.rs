//! The calling thread's copy of the hazard slots, which serves every list that it uses.
//!
//! A hazard that protects a retired object was published before the object was unlinked, and stays
//! in its slot until it ends. So once a barrier has followed the unlinking, any later copy of the
//! slots will do: an old one can only keep the object longer.

use std::cell::{Cell, RefCell};

use super::slots;
use crate::sync::barrier;

/// The filter knows addresses to this many bytes.
const GRAIN: usize = 64;

/// What the usual case needs. It has no destructor, so reading it costs no check.
struct Filter {
    /// A barrier that had finished when the copy was made, or zero if there is no copy.
    after: Cell<u64>,
    /// Whether an object of at most one grain that starts here may have a hazard in it.
    near: [Cell<bool>; 256],
}

impl Filter {
    #[inline(always)]
    fn at(&self, address: usize) -> &Cell<bool> {
        &self.near[address / GRAIN % 256]
    }
}

/// The copy itself, sorted.
struct Addresses(RefCell<Vec<usize>>);

crate::local! {
    static FILTER: Filter = Filter { after: Cell::new(0), near: [const { Cell::new(false) }; 256] };
}
crate::local! { static ADDRESSES: Addresses = Addresses(RefCell::new(Vec::new())); }

/// Whether a hazard may point into the `size` bytes at `start`. They were unlinked before barrier
/// number `barrier` started, and the caller has seen that or a later one finish.
#[inline(always)]
pub(super) fn protects(barrier: u64, start: usize, size: usize) -> bool {
    with_judge(barrier, |judge| judge.protects(start, size))
}

/// Answers [`protects`] for any number of objects that one barrier has followed. It is quick only
/// after [`prepare`].
#[derive(Clone, Copy)]
pub(super) struct Judge<'a> {
    filter: &'a Filter,
    barrier: u64,
    /// Whether the filter had followed that barrier when this was made.
    is_current: bool,
}

impl Judge<'_> {
    #[inline(always)]
    pub(super) fn protects(self, start: usize, size: usize) -> bool {
        let Self { filter, barrier, is_current } = self;
        let clear = size <= GRAIN && is_current && !filter.at(start).get();
        if clear {
            return false;
        }
        std::hint::cold_path();
        search(barrier, start, size.max(1))
    }
}

#[inline(always)]
pub(super) fn with_judge<R>(barrier: u64, work: impl FnOnce(Judge<'_>) -> R) -> R {
    FILTER.with(|filter| work(Judge { filter, barrier, is_current: filter.after.get() >= barrier }))
}

/// Copies the slots now, unless the copy already follows barrier number `barrier`.
pub(super) fn prepare(barrier: u64) {
    if FILTER.with(|filter| filter.after.get()) < barrier {
        search(barrier, 0, 1);
    }
}

#[inline(never)]
fn search(barrier: u64, start: usize, size: usize) -> bool {
    let copied = ADDRESSES.try_with(|Addresses(addresses)| {
        let mut addresses = addresses.borrow_mut();
        if FILTER.with(|filter| filter.after.get()) < barrier {
            copy(barrier, &mut addresses);
        }
        let first_above = addresses.get(addresses.partition_point(|&address| address < start));
        first_above.is_some_and(|address| address - start < size)
    });
    // The thread is exiting, and has nowhere left to keep a copy.
    copied.unwrap_or_else(|_| protects_now(start, size))
}

#[cold]
fn copy(barrier: u64, addresses: &mut Vec<usize>) {
    let after = barrier.max(barrier::finished());
    addresses.clear();
    slots::read(|address| addresses.push(address));
    addresses.sort_unstable();
    addresses.dedup();
    if addresses.capacity() > 4 * addresses.len() + 16 {
        addresses.shrink_to_fit();
    }
    FILTER.with(|filter| {
        filter.near.iter().for_each(|near| near.set(false));
        for &address in addresses.iter() {
            filter.at(address).set(true);
            filter.at(address.wrapping_sub(GRAIN)).set(true);
        }
        filter.after.set(after);
    });
}

/// [`protects`], from the slots themselves.
pub(super) fn protects_now(start: usize, size: usize) -> bool {
    let mut found = false;
    slots::read(|address| found |= address.wrapping_sub(start) < size);
    found
}

/// Has the next question copy the slots again, and so learn of the hazards that have ended.
pub(super) fn expire() {
    FILTER.with(|filter| filter.after.set(0));
}
