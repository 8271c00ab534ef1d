//! A pool's unsafe list: elements that were freed while they were watched.
//!
//! Nobody says when a watch ends, so the elements are examined in turn. A pool keeps only a few and
//! leaves the rest with its manager, where they are not lost if its thread goes idle. In return, a
//! pool that examines some of its own also examines as many of the manager's. Freeing adds one and
//! examines two, so the elements that wait for nothing stay in proportion to those still watched.

use std::mem;

use super::PoolManager;
use super::chain::Chain;
use super::element::Element;

/// The most elements of its own that a pool keeps between calls.
const KEEP: usize = if cfg!(waitless_loom) { 2 } else { 64 };
const BATCH: usize = KEEP / 2;

#[derive(Default)]
pub(super) struct Backlog {
    /// The pool's own are two stacks, so that every element has its turn: `due` is being examined,
    /// and `later` takes its place when it runs out.
    due: Chain,
    later: Chain,
    /// What is left of a batch of the manager's.
    adopted: Chain,
}

impl Backlog {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.due.len() + self.later.len() + self.adopted.len()
    }

    /// # Safety
    ///
    /// The caller must own `element`, which is full, and gives it up.
    pub(super) unsafe fn push(&mut self, element: Element) {
        // SAFETY: the caller's promise.
        unsafe { self.later.push(element) };
    }

    /// Gives up the pool's own element whose turn it is.
    pub(super) fn next_own(&mut self) -> Option<Element> {
        if self.due.is_empty() {
            mem::swap(&mut self.due, &mut self.later);
        }
        self.due.pop()
    }

    /// Gives up the manager's element whose turn it is.
    pub(super) fn next_adopted(&mut self, manager: &PoolManager) -> Option<Element> {
        if self.adopted.is_empty() {
            self.adopted = manager.take_watched()?;
        }
        self.adopted.pop()
    }

    /// Takes on all that the manager has now. What others add meanwhile does not prolong it.
    pub(super) fn adopt_all(&mut self, manager: &PoolManager) {
        let goal = self.due.len() + manager.watched();
        while self.due.len() < goal
            && let Some(mut batch) = manager.take_watched()
        {
            self.due.append(&mut batch);
        }
    }

    /// Lines up every element for `next_own`, and says how many there are.
    pub(super) fn line_up(&mut self) -> usize {
        self.due.append(&mut self.later);
        self.due.append(&mut self.adopted);
        self.due.len()
    }

    /// Gives the manager what is more than a pool may keep.
    pub(super) fn trim(&mut self, manager: &PoolManager) {
        while self.due.len() + self.later.len() > KEEP {
            let longer =
                if self.due.len() > self.later.len() { &mut self.due } else { &mut self.later };
            manager.give_watched(longer.cut(BATCH));
        }
    }

    /// Gives everything to the manager.
    pub(super) fn offload(&mut self, manager: &PoolManager) {
        self.line_up();
        while !self.due.is_empty() {
            manager.give_watched(self.due.cut(BATCH));
        }
    }
}
