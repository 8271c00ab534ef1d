//! Destructors that retire.
//!
//! Freeing one object may retire the next, a million deep. So a call that is freeing leaves a frame
//! on its thread. A retirement that finds a frame for its own list only adds its object, and the
//! frame's call does the rest in a loop.

use std::cell::Cell;
use std::ptr;

/// Below this many lists that are freeing for one another, a retirement avoids freeing if it can.
const DEEPEST: usize = 8;

/// Which lists a frame works for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hp) enum Scope {
    /// The one at this address.
    List(usize),
    /// All that [`reclaim`](crate::hp::reclaim) reaches.
    Shared,
}

pub(in crate::hp) struct Frame {
    scope: Scope,
    /// How many retirements have been left to this frame.
    owed: Cell<usize>,
    depth: usize,
    outer: *const Frame,
}

crate::local! { static INNERMOST: Cell<*const Frame> = Cell::new(ptr::null()); }

/// Runs `work` on the innermost frame that is `wanted`.
fn find<R>(wanted: impl Fn(&Frame) -> bool, work: impl FnOnce(&Frame) -> R) -> Option<R> {
    // SAFETY: `Frame::run` links a frame only for as long as it is on this thread's stack.
    let at = |frame: *const Frame| unsafe { frame.as_ref() };
    let frames = std::iter::successors(at(INNERMOST.with(Cell::get)), |frame| at(frame.outer));
    frames.take(2 * DEEPEST).find(|frame| wanted(frame)).map(work)
}

/// Whether a call further up the stack works for one of `scopes`.
pub(in crate::hp) fn is_inside(scopes: [Scope; 2]) -> bool {
    find(|frame| scopes.contains(&frame.scope), |_| ()).is_some()
}

/// Leaves a retirement to such a call, if there is one.
pub(super) fn defer(scopes: [Scope; 2]) -> bool {
    find(|frame| scopes.contains(&frame.scope), |frame| frame.owed.set(frame.owed.get() + 1))
        .is_some()
}

pub(super) fn is_deep() -> bool {
    find(|_| true, |frame| frame.depth >= DEEPEST) == Some(true)
}

impl Frame {
    pub(in crate::hp) fn run(scope: Scope, work: impl FnOnce(&Self)) {
        let depth = find(|_| true, |outer| outer.depth).unwrap_or(0) + 1;
        let frame = Self { scope, owed: Cell::new(0), depth, outer: INNERMOST.with(Cell::get) };
        INNERMOST.with(|innermost| innermost.set(&raw const frame));
        work(&frame);
    }

    /// Takes on one retirement that was left to this frame, if there is any.
    pub(super) fn pay_one(&self) -> bool {
        self.owed.replace(self.owed.get().saturating_sub(1)) > 0
    }

    /// Takes on all of them, if there are any.
    pub(in crate::hp) fn pay_all(&self) -> bool {
        self.owed.take() > 0
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        INNERMOST.with(|innermost| innermost.set(self.outer));
    }
}

crate::local! { static EMPTYING: Cell<bool> = Cell::new(false); }

/// This thread is dropping an old value in order to use its memory. That destructor must not reuse
/// another: if it retires one too, the ring stays full, and all of it would go on the same stack.
pub(super) struct Emptying(());

impl Emptying {
    /// `None` inside another.
    #[inline(always)]
    pub(super) fn begin() -> Option<Self> {
        (!EMPTYING.with(|emptying| emptying.replace(true))).then(|| Self(()))
    }
}

impl Drop for Emptying {
    #[inline(always)]
    fn drop(&mut self) {
        EMPTYING.with(|emptying| emptying.set(false));
    }
}
