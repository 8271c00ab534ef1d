//! The list that all threads share, and the lists of the boxes, which are reclaimed with it.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::Retired;
use super::list::nesting::Scope;
use super::list::{Kind, Limits, List, Swept, sweep_until_done};
use super::roster::{Gate, Roster};
use crate::sync::Ordering;
use crate::thread::Thread;

crate::global! {
    static SHARED: ManuallyDrop<List<Retired>> = ManuallyDrop::new(List::of_kind(Kind { shared: true, sparse: false }, usize::MAX));
}
crate::global! { static BOXES: Roster = Roster::new(); }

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
        for_each_list(|list| swept += list.sweep(me, reach));
        swept
    });
}

/// How many objects [`reclaim`] would look at. Wait-free, in one step for each box that has been
/// written, and for each of its writers.
pub fn waiting() -> usize {
    let mut waiting = 0;
    for_each_list(|list| waiting += list.waiting());
    waiting
}

fn for_each_list(mut visit: impl FnMut(&List<Retired>)) {
    // SAFETY: a member is a list, which the visit keeps.
    BOXES.walk(|leaf| leaf.visit(free_list, |list| visit(unsafe { list.cast().as_ref() })));
    visit(list());
}

unsafe fn free_list(list: NonNull<()>) {
    // SAFETY: `Enrolled::new` boxed it, and its last user has gone.
    drop(unsafe { Box::from_raw(list.cast::<List<Retired>>().as_ptr()) });
}

/// A box's own list, which [`reclaim`] reaches. Its objects are `Send + 'static`.
#[derive(Clone, Copy)]
pub(super) struct Enrolled(pub(super) NonNull<Gate>);

impl Enrolled {
    pub(super) fn new(limit: usize) -> Self {
        let list = Box::leak(Box::new(List::<Retired>::of_kind(
            Kind { shared: true, sparse: true },
            limit,
        )));
        Self(Thread::with(|me| BOXES.join(me, NonNull::from(list).cast())))
    }

    /// # Safety
    ///
    /// It must not be ended during `'a`.
    #[inline(always)]
    pub(super) unsafe fn list<'a>(self) -> &'a List<Retired> {
        // ORDERING: whatever carried this handle here also published the list.
        // SAFETY: a member keeps its leaf, and the leaf its list.
        unsafe { &*self.0.as_ref().inner.load(Ordering::Relaxed).cast() }
    }

    /// Frees the list and its objects. A concurrent [`reclaim`] frees those that it has taken.
    ///
    /// # Safety
    ///
    /// No reader may use them again, and this may be called once.
    pub(super) unsafe fn end(self) {
        // SAFETY: the caller's promise. The list itself stays until its last visitor has gone, so
        // the objects go first.
        unsafe {
            self.list().abandon();
            BOXES.leave(self.0, free_list);
        }
    }
}
