//! A bin that the writers of a seldom written structure pass from hand to hand.
//!
//! A program may have a million boxes, each written now and then by every thread. A bin for each
//! pair would dwarf the values. So their writers borrow this one, at the price of an exchange, and
//! a writer moves to a lane only when it is busy with that very box, or finds this bin lent.

use std::ptr;

use super::Item;
use super::bin::Bin;
use super::lane::{Boxed, MARK, real};
use crate::sync::{AtomicPtr, AtomicUsize, Ordering, UnsafeCell};

pub(super) struct Common<I: Item> {
    /// Null, a bin, or `MARK` while it is lent.
    bin: AtomicPtr<UnsafeCell<Bin<I>>>,
    /// ORDERING: a statistic, written only by the borrower.
    len: AtomicUsize,
}

impl<I: Item> Common<I> {
    crate::const_fn! {
        pub(super) fn new() -> Self {
            Self { bin: AtomicPtr::new(ptr::null_mut()), len: AtomicUsize::new(0) }
        }
    }

    /// The bin, unless it is lent. The caller must then call `restore`.
    pub(super) fn borrow(&self) -> Option<Boxed<I>> {
        // ORDERING: Acquire pairs with the Release in `restore`.
        let bin = self.bin.swap(ptr::without_provenance_mut(MARK), Ordering::Acquire);
        // SAFETY: we have unlinked it.
        let found = real(bin).then(|| unsafe { Boxed::from_raw(bin) });
        found.or_else(|| bin.is_null().then(Boxed::default))
    }

    /// Ends a loan, with the bin or without.
    pub(super) fn restore(&self, mut bin: Option<Boxed<I>>) {
        self.len.store(bin.as_mut().map_or(0, |bin| bin.with(|bin| bin.len())), Ordering::Relaxed);
        // ORDERING: Release pairs with the Acquire in `borrow` and `take`.
        self.bin.store(bin.map_or(ptr::null_mut(), Boxed::into_raw), Ordering::Release);
    }

    /// Takes the bin for good, unless it is lent.
    pub(super) fn take(&self) -> Option<Boxed<I>> {
        // ORDERING: Acquire pairs with the Release in `restore`.
        let bin = Some(self.bin.load(Ordering::Relaxed)).filter(|&bin| real(bin))?;
        let taken =
            self.bin.compare_exchange(bin, ptr::null_mut(), Ordering::Acquire, Ordering::Relaxed);
        // SAFETY: we have unlinked it.
        taken.ok().map(|bin| unsafe { Boxed::from_raw(bin) })
    }

    pub(super) fn len(&self) -> usize {
        // ORDERING: a hint.
        if self.bin.load(Ordering::Relaxed).is_null() {
            0
        } else {
            self.len.load(Ordering::Relaxed)
        }
    }
}

impl<I: Item> Drop for Common<I> {
    fn drop(&mut self) {
        drop(self.take());
    }
}
