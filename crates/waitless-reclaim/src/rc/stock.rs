//! A pool's safe list: the empty elements of one class.

use super::PoolManager;
use super::chain::Chain;
use super::element::{CLASSES, Element};

/// The most elements that a pool keeps unasked: 8, 16 and 33 KiB of them.
const KEEP: [usize; CLASSES] = if cfg!(waitless_loom) { [2; CLASSES] } else { [64, 32, 16] };

/// Each method must be given the same class and manager.
#[derive(Default)]
pub(super) struct Stock {
    chain: Chain,
    /// How many more than `KEEP` it may have: what was reserved and has not been used.
    reserved: usize,
}

impl Stock {
    pub(super) fn len(&self) -> usize {
        self.chain.len()
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Element> {
        self.reserved = self.reserved.saturating_sub(1);
        self.chain.pop()
    }

    /// [`pop`](Self::pop), after taking a batch from the manager if there is need.
    pub(super) fn pop_or_restock(
        &mut self,
        class: usize,
        manager: &PoolManager,
    ) -> Option<Element> {
        if self.chain.is_empty() {
            self.chain = manager.take_spare(class)?;
        }
        self.pop()
    }

    /// Adds `element`, and gives the manager a batch if that makes too many.
    ///
    /// # Safety
    ///
    /// The caller must own `element`, which is empty and of this class, and gives it up.
    #[inline]
    pub(super) unsafe fn push(&mut self, element: Element, class: usize, manager: &PoolManager) {
        // SAFETY: the caller's promise.
        unsafe { self.chain.push(element) };
        if self.chain.len() > KEEP[class] + self.reserved {
            self.give_batch(class, manager);
        }
    }

    /// Adds `spares`, and keeps room for them until as many elements have been popped.
    pub(super) fn reserve(&mut self, mut spares: Chain) {
        self.reserved += spares.len();
        self.chain.append(&mut spares);
    }

    /// Gives everything to the manager.
    pub(super) fn offload(&mut self, class: usize, manager: &PoolManager) {
        self.reserved = 0;
        while !self.chain.is_empty() {
            self.give_batch(class, manager);
        }
    }

    /// A batch is half of `KEEP`, so a pool that has just given or taken one is far from both limits.
    #[cold]
    fn give_batch(&mut self, class: usize, manager: &PoolManager) {
        manager.give_spare(class, self.chain.cut(KEEP[class] / 2));
    }
}
