//! How many descriptors a thread is completing inside one another.

use std::cell::Cell;

crate::local! { static DEPTH: Cell<usize> = Cell::new(0); }

/// Puts back the thread's count of nested `remove_descriptor` calls when it is dropped.
pub(crate) struct Depth(pub(super) usize);

impl Depth {
    pub(super) fn enter() -> Self {
        Self(DEPTH.with(|depth| depth.replace(depth.get() + 1)))
    }

    pub(crate) fn restart() -> Self {
        Self(DEPTH.with(|depth| depth.replace(0)))
    }
}

impl Drop for Depth {
    fn drop(&mut self) {
        DEPTH.with(|depth| depth.set(self.0));
    }
}
