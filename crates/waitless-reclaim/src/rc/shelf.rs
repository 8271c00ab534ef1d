//! A wait-free bag of batches of elements.
//!
//! A shared stack would not do. Popping one batch is an exchange that can fail for ever. Swapping out
//! the whole stack cannot fail, but hides every spare from the other threads, which then allocate.
//! So each batch has a place to itself, and the places form a tree that counts what is in it:
//!
//! ```text
//!                 96 [batch]           give: stop at the first empty place, and
//!                /          \                otherwise go on to the emptier side
//!        32 [     ]      32 [batch]
//!        /        \                    take: stop at the first full place, and
//!   0 [     ]  32 [batch]                    pass over any side that counts zero
//! ```
//!
//! A count goes up before a batch arrives below it, and down after the batch has left. It is thus
//! never too low, and a taker finds any batch that lies still during its search. A thread that stalls
//! hides only the batch in its hands. It may also leave one path counted too high, which costs the
//! others a detour.
//!
//! Neither walk visits a place twice. A giver passes a place only if another batch is there, so it
//! goes no deeper than there are batches; by choosing the emptier side it ends after about log₂ of
//! the stock. Both walks start at the top, so steady traffic stays there however large the tree is.

use std::ptr;

use super::chain::Chain;
use super::element::{Element, Header};
use crate::sync::{AtomicPtr, AtomicUsize, Ordering};

/// A place for one batch, and the places below it. Dropping it leaks their elements.
#[derive(Default)]
pub(super) struct Shelf {
    /// At least the number of elements here and below.
    stock: AtomicUsize,
    batch: AtomicPtr<Header>,
    below: AtomicPtr<[Shelf; 2]>,
}

impl Shelf {
    crate::const_fn! {
        pub(super) fn new() -> Self {
            Self {
                stock: AtomicUsize::new(0),
                batch: AtomicPtr::new(ptr::null_mut()),
                below: AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// How many elements it has, with those on their way in or out.
    pub(super) fn stock(&self) -> usize {
        // ORDERING: a hint of where to look; a batch is published by its own pointer.
        self.stock.load(Ordering::Relaxed)
    }

    /// Adds `batch`, which some call of `take` will get whole.
    pub(super) fn give(&self, batch: Chain) {
        let len = batch.len();
        let Some(first) = batch.into_first() else { return };
        let (mut shelf, none, first) = (self, ptr::null_mut(), first.as_raw());
        loop {
            // ORDERING: Release pairs with the Acquire in `take_own`. It hands on the elements, and
            // puts our additions to the counts before the taker's subtractions.
            shelf.stock.fetch_add(len, Ordering::Relaxed);
            match shelf.batch.compare_exchange(none, first, Ordering::Release, Ordering::Relaxed) {
                Ok(_) => return,
                Err(_) => shelf = shelf.emptier_side(),
            }
        }
    }

    /// Removes one batch.
    pub(super) fn take(&self) -> Option<Chain> {
        if self.stock() == 0 {
            return None;
        }
        let batch = self.take_own().or_else(|| self.below()?.iter().find_map(Self::take))?;
        // ORDERING: a hint; see `give` for why it cannot pass zero.
        self.stock.fetch_sub(batch.len(), Ordering::Relaxed);
        Some(batch)
    }

    fn take_own(&self) -> Option<Chain> {
        // ORDERING: Acquire pairs with the Release in `give`.
        let first = self.batch.swap(ptr::null_mut(), Ordering::Acquire);
        // SAFETY: a place holds null or the first of a chain, which the swap has made ours.
        unsafe { Element::from_raw(first).map(|first| Chain::from_first(first)) }
    }

    fn below(&self) -> Option<&[Self; 2]> {
        // ORDERING: Acquire pairs with the Release in `grow`.
        // SAFETY: the places below live as long as this one.
        unsafe { self.below.load(Ordering::Acquire).as_ref() }
    }

    fn emptier_side(&self) -> &Self {
        let [left, right] = self.below().unwrap_or_else(|| self.grow());
        if left.stock() <= right.stock() { left } else { right }
    }

    #[cold]
    fn grow(&self) -> &[Self; 2] {
        let (none, fresh) = (ptr::null_mut(), Box::into_raw(Box::default()));
        // ORDERING: Release pairs with the Acquire here and in `below`.
        match self.below.compare_exchange(none, fresh, Ordering::Release, Ordering::Acquire) {
            // SAFETY: it lives as long as this place.
            Ok(_) => unsafe { &*fresh },
            // SAFETY: so does the winner, and ours was never published.
            Err(winner) => unsafe {
                drop(Box::from_raw(fresh));
                &*winner
            },
        }
    }
}

impl Drop for Shelf {
    fn drop(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let below = self.below.load(Ordering::Relaxed);
        if !below.is_null() {
            // SAFETY: `grow` boxed it, and nothing borrows it any more.
            drop(unsafe { Box::from_raw(below) });
        }
    }
}
