//! The list of one box, in a roster where [`reclaim`](super::reclaim) finds it.

use std::ptr::NonNull;

use super::list::{Kind, List};
use super::reminder::Reminder;
use super::roster::{Gate, Roster};
use super::{Retired, hand};
use crate::sync::{AtomicBool, AtomicUsize, Ordering};
use crate::thread::Thread;

crate::global! { static BOXES: Roster = Roster::new(); }

pub(super) fn for_each_member(mut visit: impl FnMut(&Member)) {
    // SAFETY: `Enrolled::new` made it, and the visit keeps it.
    BOXES.walk(|leaf| leaf.visit(free_list, |it| visit(unsafe { it.cast().as_ref() })));
}

unsafe fn free_list(list: NonNull<()>) {
    // SAFETY: `Enrolled::new` boxed it, and its last user has gone.
    drop(unsafe { Box::from_raw(list.cast::<Member>().as_ptr()) });
}

// A member's `visitors` is a flag, and above it the count.
const ENDED: usize = 1;
const ONE: usize = 2;

pub(super) struct Member {
    pub(super) list: List<Retired>,
    /// Whether it is in some thread's [round](rounds).
    ///
    /// ORDERING: a hint. A box that is missed waits for its next write.
    is_listed: AtomicBool,
    /// The threads that are at work on the list without borrowing its box. The box's drop misses what
    /// they are moving just then, and a round may keep the list for ever. So the last of them empties it.
    ///
    /// ORDERING: each AcqRel pairs with the others, so the box's readers and every other visit precede
    /// that.
    visitors: AtomicUsize,
}

impl Member {
    /// Runs `work` on the list, unless its box has gone.
    pub(super) fn visit(&self, work: impl FnOnce(&List<Retired>)) {
        // ORDERING: see `visitors`. The load keeps latecomers from putting off the last departure.
        if self.visitors.load(Ordering::Relaxed) & ENDED == 0 {
            if self.visitors.fetch_add(ONE, Ordering::AcqRel) & ENDED == 0 {
                work(&self.list);
            }
            self.depart();
        }
    }

    fn depart(&self) {
        // ORDERING: see `visitors`.
        if self.visitors.fetch_sub(ONE, Ordering::AcqRel) == ONE | ENDED {
            // SAFETY: whoever ended it promised that it has no readers.
            unsafe { self.list.abandon() };
        }
    }
}

/// A box's own list, which [`reclaim`](super::reclaim) reaches. Its objects are `Send + 'static`.
#[derive(Clone, Copy)]
pub(super) struct Enrolled(pub(super) NonNull<Gate>);

impl Enrolled {
    pub(super) fn new(limit: usize) -> Self {
        let list = List::of_kind(Kind { shared: true, sparse: true }, limit);
        let (is_listed, visitors) = Default::default();
        let member = Box::leak(Box::new(Member { list, is_listed, visitors }));
        Self(Thread::with(|me| BOXES.join(me, NonNull::from(member).cast())))
    }

    /// # Safety
    ///
    /// It must be [kept](Self::keep), or else not be ended, during `'a`.
    #[inline(always)]
    pub(super) unsafe fn list<'a>(self) -> &'a List<Retired> {
        // SAFETY: the caller's promise.
        &unsafe { self.member() }.list
    }

    #[inline(always)]
    unsafe fn member<'a>(self) -> &'a Member {
        // ORDERING: whatever carried this handle here also published the list.
        // SAFETY: a member keeps its leaf, and the leaf its list.
        unsafe { &*self.0.as_ref().inner.load(Ordering::Relaxed).cast() }
    }

    /// Unless it is listed already, marks it so and keeps the list, though not its objects, until
    /// [`let_go`](Self::let_go). It says whether it did.
    ///
    /// # Safety
    ///
    /// As for `list`.
    pub(super) unsafe fn keep(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            let is_listed = &self.member().is_listed;
            // ORDERING: see `Member`.
            let is_new =
                !is_listed.load(Ordering::Relaxed) && !is_listed.swap(true, Ordering::Relaxed);
            is_new.then(|| BOXES.rejoin(self.0)).is_some()
        }
    }

    /// What frees the overdue object at `start`. A guard may be dropped after its box, so this keeps the list.
    ///
    /// # Safety
    ///
    /// As for `list`.
    #[cold]
    pub(super) unsafe fn reminder(self, start: usize) -> Reminder {
        // SAFETY: the caller's promise. It is kept until we let go, and any thread may visit it.
        unsafe {
            BOXES.rejoin(self.0);
            Reminder::new(move |is_writer| {
                if is_writer {
                    self.visit(|list| Thread::with(|me| list.visitor(me).free_overdue(start)));
                }
                self.let_go();
            })
        }
    }

    /// # Safety
    ///
    /// It must be kept.
    pub(super) unsafe fn unlist(self) {
        // ORDERING: see `Member`.
        // SAFETY: the caller's promise.
        unsafe { self.member() }.is_listed.store(false, Ordering::Relaxed);
    }

    /// Runs `work` on the list, unless it has been ended.
    ///
    /// # Safety
    ///
    /// It must be kept.
    pub(super) unsafe fn visit(self, work: impl FnOnce(&List<Retired>)) {
        // SAFETY: the caller's promise.
        unsafe { self.member() }.visit(work);
    }

    /// # Safety
    ///
    /// Once for each time that it was kept.
    pub(super) unsafe fn let_go(self) {
        // SAFETY: the caller's promise.
        unsafe { BOXES.leave(self.0, free_list) };
    }

    /// Frees the list and its objects, but for those that a visitor has begun to drop, or is moving just then.
    ///
    /// # Safety
    ///
    /// No reader may use them again, and this may be called once.
    pub(super) unsafe fn end(self) {
        // SAFETY: the caller's promise. The list itself stays until its last visitor has gone, so
        // the objects go first.
        unsafe {
            let member = self.member();
            // ORDERING: see `visitors`. We count as one, so that the last has the list to itself.
            let is_visited = member.visitors.fetch_add(ONE | ENDED, Ordering::AcqRel) != 0;
            if is_visited {
                // These come first, since a visitor moves those that are held from its hand to the list.
                hand::forfeit(&member.list);
            }
            member.list.abandon();
            if is_visited {
                member.depart();
            }
            BOXES.leave(self.0, free_list);
        }
    }
}
