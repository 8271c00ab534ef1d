//! The list that all threads share, and the lists of the boxes, which are reclaimed with it.

use std::mem::ManuallyDrop;

use super::enrolled::for_each_member;
use super::list::nesting::Scope;
use super::list::{Kind, Limits, List, Swept, in_order, sweep_until_done};
use super::{Retired, hand, rounds};
use crate::thread::Thread;

crate::global! {
    static SHARED: ManuallyDrop<List<Retired>> = ManuallyDrop::new(List::of_kind(Kind { shared: true, sparse: false }, usize::MAX));
}

#[inline(always)]
pub(super) fn list() -> &'static List<Retired> {
    &SHARED
}

/// [`Garbage::retire`](super::Garbage::retire) on the list that all threads share, which is never
/// dropped. Wait-free.
///
/// # Safety
///
/// The caller owns the object and gives it up, and a reader that starts now cannot find it. The
/// object is `Send + 'static`.
#[inline]
#[doc(alias = "safe_delete")]
pub unsafe fn retire(object: Retired) {
    // SAFETY: the caller's promise; the list is never dropped.
    Thread::with(|me| unsafe { list().visitor(me).retire(object, || Limits::ANY) });
}

/// [`Garbage::reclaim`](super::Garbage::reclaim) on the shared list, and on the old values of every
/// [`AtomicBox`](super::AtomicBox) and MCAS cell. It never waits for another thread.
pub fn reclaim() {
    sweep_until_done([Scope::Shared; 2], |me, reach| {
        let mut swept = Swept::default();
        for_each_member(|member| member.visit(|list| swept += list.sweep(me, reach, hand::deal)));
        swept += list().sweep(me, reach, in_order);
        swept
    });
    Thread::with(rounds::prune);
}

/// How many objects [`reclaim`] would look at. Wait-free, in one step for each box that has been
/// written, and for each of its writers. A dropped box counts until its last writer has come back to it.
pub fn waiting() -> usize {
    let mut waiting = 0;
    for_each_member(|member| waiting += member.list.waiting());
    waiting + list().waiting()
}
