//! Coming back to the boxes that a write has left an old value in.
//!
//! A box owns its old values, and one that a reader held waits for the box's next write. That may never
//! come. The value may even own the box, through a link that has been replaced, and then neither would
//! ever be dropped. So a thread lists the boxes that it has left something in, and each write that adds
//! one goes back to the oldest.

use std::cell::Cell;
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

use super::enrolled::Enrolled;
use super::hand;
use crate::sync::UnsafeCell;
use crate::thread::{PerThread, Thread};

/// How many boxes wait before any is visited. One barrier then serves them all.
const LAG: usize = 64;
/// The most that a thread lists. Only guards that last can make its list this long.
const MOST: usize = 1024;

/// Only the seat's holder uses it, and runs no destructor meanwhile.
#[derive(Default)]
struct Round(UnsafeCell<VecDeque<Enrolled>>);

// SAFETY: see the type. The seat passes it on, and a box's list is shared between threads.
unsafe impl Send for Round {}
// SAFETY: as above.
unsafe impl Sync for Round {}

crate::global! { static ROUNDS: ManuallyDrop<PerThread<Round>> = ManuallyDrop::new(PerThread::new()); }
crate::local! { static VISITING: Cell<bool> = Cell::new(false); }

fn with_round<R>(me: &Thread, work: impl FnOnce(&mut VecDeque<Enrolled>) -> R) -> R {
    // SAFETY: see `Round`.
    ROUNDS.mine(me).0.with_mut(|round| work(unsafe { &mut *round }))
}

/// Lists `enrolled` if it has old values and nobody else has listed it, and says whether it did.
///
/// # Safety
///
/// It must be kept, or else not be ended meanwhile.
unsafe fn list(me: &Thread, enrolled: Enrolled) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        enrolled.list().has_common_objects()
            && with_round(me, |round| {
                let is_listed = round.len() < MOST && enrolled.keep();
                round.extend(is_listed.then_some(enrolled));
                is_listed
            })
    }
}

/// Follows a write to `enrolled`. It visits up to two other boxes. Wait-free.
///
/// # Safety
///
/// As for `list`.
#[cold]
pub(super) unsafe fn after_write(me: &Thread, enrolled: Enrolled) {
    // A full round takes no more, and only visits can make room in it.
    // SAFETY: the caller's promise.
    let is_due = unsafe { list(me, enrolled) } || with_round(me, |round| round.len() >= MOST);
    // The destructors that a visit runs only add to the round, so visits do not nest.
    if !is_due || VISITING.with(|visiting| visiting.replace(true)) {
        return;
    }
    for _ in 0..2 {
        let Some(oldest) =
            with_round(me, |round| (round.len() > LAG).then(|| round.pop_front())?)
        else {
            break;
        };
        // SAFETY: it is kept until we let go. A list contains the panics of its destructors.
        unsafe {
            oldest.unlist();
            oldest.visit(|list| list.visitor(me).tidy(hand::deal));
            let is_held = list(me, oldest);
            oldest.let_go();
            // Its neighbours in the round are likely to be held too.
            if is_held {
                break;
            }
        }
    }
    VISITING.with(|visiting| visiting.set(false));
}

/// Forgets the boxes in this thread's round that have nothing left.
pub(super) fn prune(me: &Thread) {
    let listed = ROUNDS.find(me).map(|_| with_round(me, std::mem::take));
    for enrolled in listed.into_iter().flatten() {
        // SAFETY: it is kept until we let go.
        unsafe {
            enrolled.unlist();
            list(me, enrolled);
            enrolled.let_go();
        }
    }
}
