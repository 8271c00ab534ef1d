//! The heap value of an [`AtomicBox`](super::AtomicBox) or an MCAS cell, and what becomes of it once
//! it is replaced.

use std::mem::needs_drop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};

use super::enrolled::Enrolled;
use super::list::{Limits, List, Writer};
use super::reminder::Reminder;
use super::roster::Gate;
use super::shared;
use super::{Hazard, Retired, hold::Hold, rounds};
use crate::sync::{AtomicPtr, AtomicU64, Ordering, Slot, barrier};
use crate::thread::Thread;
use crate::unwind;

/// About how many bytes of old nodes a box keeps for each busy writer.
const ROOM: usize = 64 << 10;

/// A value with an address of its own, whose two low bits are clear.
#[repr(C)]
#[expect(missing_debug_implementations, reason = "not public API")]
pub struct Node<T> {
    /// How many guards keep the node without a hazard slot.
    guards: AtomicU64,
    value: Slot<T>,
}

impl<T> Node<T> {
    /// Nobody can tell when such a value is dropped, and a batch of them is small. So all boxes leave
    /// them on the shared list, and need no list of their own. All have one alignment, so any two of
    /// one size can use the same memory.
    const IS_SLIGHT: bool =
        !needs_drop::<T>() && size_of::<T>() <= 64 && align_of::<Self>() == align_of::<Node<()>>();

    /// Moves `value` to the heap.
    #[inline]
    pub fn new(value: T) -> NonNull<Self> {
        NonNull::from(Box::leak(Box::new(Self {
            guards: AtomicU64::new(0),
            value: Slot::new(value),
        })))
    }

    /// # Safety
    ///
    /// The node must keep its value during `'a`.
    #[inline(always)]
    pub unsafe fn value<'a>(node: NonNull<Self>) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { (*node.as_ptr()).value.get() }
    }

    /// # Safety
    ///
    /// As for `value`, and nothing else may use the value meanwhile.
    pub unsafe fn value_mut<'a>(node: NonNull<Self>) -> &'a mut T {
        // SAFETY: the caller's promise.
        unsafe { (*node.as_ptr()).value.get_mut() }
    }

    /// What a guard keeps the node with.
    ///
    /// # Safety
    ///
    /// `hazard` must protect it.
    #[inline(always)]
    pub unsafe fn hold(node: NonNull<Self>, hazard: Hazard) -> Hold {
        // SAFETY: `release` and `free` wait for the count.
        unsafe { hazard.into_hold(&(*node.as_ptr()).guards, |count| count < u64::MAX / 2) }
    }

    /// Takes the value out, and frees the node.
    ///
    /// # Safety
    ///
    /// The node must be the caller's, and no guard may read it again.
    pub unsafe fn into_value(node: NonNull<Self>) -> T {
        // SAFETY: the caller's promise.
        unsafe {
            let value = (*node.as_ptr()).value.take();
            Self::release(node);
            value
        }
    }

    /// Drops the value where it lies, and frees the node.
    ///
    /// # Safety
    ///
    /// As for `into_value`.
    #[inline]
    pub unsafe fn destroy(node: NonNull<Self>) {
        struct Release<T>(NonNull<Node<T>>);

        impl<T> Drop for Release<T> {
            #[inline]
            fn drop(&mut self) {
                // SAFETY: the value is gone, even if its destructor panicked.
                unsafe { Node::release(self.0) };
            }
        }

        // SAFETY: the caller's promise.
        unsafe { (*Release(node).0.as_ptr()).value.clear() };
    }

    #[inline(always)]
    unsafe fn is_counted(node: *mut u8) -> bool {
        // ORDERING: Acquire pairs with the Release that ends a `Hold`.
        // SAFETY: the caller owns the node, which starts with its count.
        unsafe { &*node.cast::<AtomicU64>() }.load(Ordering::Acquire) != 0
    }

    /// Frees a node whose value is gone. The compiler lets a guard that is never read again be
    /// dropped after its box, so the empty node may have to wait for the guard's count.
    #[inline]
    unsafe fn release(node: NonNull<Self>) {
        unsafe fn free_empty<T>(node: *mut u8, _: usize, _: bool) -> bool {
            // SAFETY: the caller owns the node, and dropping one leaves its slot alone.
            unsafe {
                let free = !Node::<T>::is_counted(node);
                free.then(|| drop(Box::from_raw(node.cast::<Node<T>>()))).is_some()
            }
        }
        let (node, size) = (node.as_ptr().cast(), size_of::<Self>());
        // SAFETY: the caller owns the node. It is only memory now, whatever `T` borrows.
        unsafe {
            if !free_empty::<T>(node, size, false) {
                std::hint::cold_path();
                shared::retire(Retired::custom(node, size, free_empty::<T>));
            }
        }
    }

    /// How a list frees a retired node.
    unsafe fn free(node: *mut u8, _: usize, last_chance: bool) -> bool {
        // SAFETY: it was retired, and no hazard protects it.
        unsafe {
            let free = last_chance || !Self::is_counted(node);
            free.then(|| Self::destroy(NonNull::new_unchecked(node.cast()))).is_some()
        }
    }
}

/// The nodes that one box has replaced. Dropping it drops their values.
#[derive(Debug, Default)]
pub struct OldValues {
    /// Null until the box needs a list of its own.
    enrolled: AtomicPtr<Gate>,
}

impl UnwindSafe for OldValues {}
impl RefUnwindSafe for OldValues {}

impl OldValues {
    /// With a [hard limit](super#a-hard-limit) of `values`.
    pub fn with_limit(values: usize) -> Self {
        Self { enrolled: AtomicPtr::new(Enrolled::new(values).0.as_ptr()) }
    }

    #[inline(always)]
    fn enrolled(&self) -> Option<Enrolled> {
        // ORDERING: Acquire pairs with the Release in `enrol`.
        NonNull::new(self.enrolled.load(Ordering::Acquire)).map(Enrolled)
    }

    #[cold]
    fn enrol(&self) -> Enrolled {
        let (none, ours) = (ptr::null_mut(), Enrolled::new(usize::MAX));
        // ORDERING: Release pairs with the Acquire in `enrolled`, and with the one here.
        let result = self.enrolled.compare_exchange(
            none,
            ours.0.as_ptr(),
            Ordering::Release,
            Ordering::Acquire,
        );
        let Some(winner) = result.err().and_then(NonNull::new) else { return ours };
        // SAFETY: ours has no objects, and is not used again.
        unsafe { ours.end() };
        Enrolled(winner)
    }

    /// The list that a box of `T` uses, unless that is its own and it has none yet.
    #[inline(always)]
    fn list<T>(&self) -> Option<&List<Retired>> {
        // SAFETY: only `drop` ends it.
        let own = self.enrolled().map(|enrolled| unsafe { enrolled.list() });
        own.or_else(|| Node::<T>::IS_SLIGHT.then(shared::list))
    }

    /// Moves `value` to the heap: into an old node if one is free, whose value this drops.
    #[inline(always)]
    pub fn node<T>(&self, value: T) -> NonNull<Node<T>> {
        match self.list::<T>() {
            Some(list) => Thread::with(|me| Self::node_from(&list.visitor(me), value)),
            None => Node::new(value),
        }
    }

    #[inline(always)]
    fn node_from<T>(writer: &Writer<'_, Retired, ()>, value: T) -> NonNull<Node<T>> {
        let as_node = |old: &Retired| old.if_freed_by(Node::<T>::free, size_of::<Node<T>>());
        // SAFETY: what this function frees is such a node, and the list still owns it.
        let fits =
            |old: &Retired| as_node(old).is_some_and(|old| unsafe { !Node::<T>::is_counted(old) });
        // SAFETY: it fits, and is ours alone now. It is empty even if the destructor panics.
        let empty = |old: &Retired| unsafe {
            unwind::contain(|| (*old.start().cast::<Node<T>>()).value.clear());
        };
        // SAFETY: `fits` only reads the node.
        let Some(old) = (unsafe { writer.recycle(needs_drop::<T>(), fits, empty) }) else {
            return Node::new(value);
        };
        // SAFETY: the node is empty, and ours alone.
        unsafe {
            let node = NonNull::new_unchecked(old.start().cast::<Node<T>>());
            node.as_ref().value.write(value);
            node
        }
    }

    /// Drops the value of `node` once no guard has it. Wait-free.
    ///
    /// # Safety
    ///
    /// The caller's own operation must have replaced the node, in the box that this belongs to.
    #[inline(always)]
    pub unsafe fn retire<T: Send + 'static>(&self, node: NonNull<Node<T>>) {
        // SAFETY: the caller's promise.
        Thread::with(|me| unsafe { self.retire_as(me, node, None) });
    }

    /// [`retire`](Self::retire), for a node that the write still has `own` on. If the caller `also`
    /// holds it, and it is to go as soon as both have ended, then `own` becomes a share of that.
    ///
    /// # Safety
    ///
    /// As for `retire`, and both must be holds on the node.
    #[inline]
    pub unsafe fn retire_held<T: Send + 'static>(
        &self,
        node: NonNull<Node<T>>,
        own: &mut Hold,
        also: Option<&Hold>,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            if let Some(reminder) = self.retire_stamped(node, None) {
                also.into_iter().for_each(|also| *own = also.share());
                own.remind(reminder);
            }
        }
    }

    /// Marks this moment, for [`retire_stamped`](Self::retire_stamped).
    pub fn stamp() -> u64 {
        barrier::stamp()
    }

    /// Lets the next barrier serve the nodes that this thread has already retired here, even if another
    /// box runs it. Wait-free.
    pub fn await_barrier(&self) {
        if let Some(enrolled) = self.enrolled() {
            // SAFETY: only `drop` ends the list.
            Thread::with(|me| unsafe { enrolled.list() }.stamp(me));
        }
    }

    /// [`retire`](Self::retire), for one of several nodes that were replaced together. Those with the
    /// same `stamp` share a barrier and a scan, unless older nodes need one too: see
    /// [`await_barrier`](Self::await_barrier).
    ///
    /// If only a guard keeps the node from going at once, it gives what to drop after that guard.
    ///
    /// # Safety
    ///
    /// As for `retire`, and the node must have been replaced before [`stamp`](Self::stamp) gave that.
    #[inline(always)]
    pub unsafe fn retire_stamped<T: Send + 'static>(
        &self,
        node: NonNull<Node<T>>,
        stamp: Option<u64>,
    ) -> Option<Reminder> {
        // SAFETY: the caller's promise, and only `drop` ends the list.
        unsafe {
            let is_overdue = Thread::with(|me| self.retire_as(me, node, stamp));
            Some(is_overdue.then(|| self.enrolled())??.reminder(node.addr().get()))
        }
    }

    /// Says whether the node is [overdue](Writer::retire).
    #[inline(always)]
    unsafe fn retire_as<T>(&self, me: &Thread, node: NonNull<Node<T>>, stamp: Option<u64>) -> bool {
        // SAFETY: as for `retire_stamped`.
        let is_overdue = unsafe { Self::retire_to(&self.writer::<T>(me), node, stamp) };
        self.after_write::<T>(me);
        is_overdue
    }

    /// [`node`](Self::node) and [`retire`](Self::retire), with `swap` in between.
    ///
    /// # Safety
    ///
    /// `swap` must return a node that it has replaced, in the box that this belongs to.
    #[inline(always)]
    pub(super) unsafe fn replace<T: Send + 'static>(
        &self,
        value: T,
        swap: impl FnOnce(NonNull<Node<T>>) -> NonNull<Node<T>>,
    ) {
        Thread::with(
            #[inline(always)]
            |me| {
                let writer = self.writer::<T>(me);
                // SAFETY: the caller's promise.
                unsafe { Self::retire_to(&writer, swap(Self::node_from(&writer, value)), None) };
                self.after_write::<T>(me);
            },
        );
    }

    #[inline(always)]
    fn after_write<T>(&self, me: &Thread) {
        let enrolled = (!Node::<T>::IS_SLIGHT).then(|| self.enrolled()).flatten();
        // SAFETY: only `drop` ends it.
        unsafe {
            if let Some(enrolled) = enrolled.filter(|it| it.list().has_common_objects()) {
                rounds::after_write(me, enrolled);
            }
        }
    }

    #[inline(always)]
    fn writer<'a, T>(&'a self, me: &'a Thread) -> Writer<'a, Retired, ()> {
        // SAFETY: only `drop` ends the list.
        self.list::<T>().unwrap_or_else(|| unsafe { self.enrol().list() }).visitor(me)
    }

    #[inline(always)]
    unsafe fn retire_to<T>(
        writer: &Writer<'_, Retired, ()>,
        node: NonNull<Node<T>>,
        stamp: Option<u64>,
    ) -> bool {
        let old = Retired::custom(node.as_ptr().cast(), size_of::<Node<T>>(), Node::<T>::free);
        // The shared list has objects of every kind, and the cells of one MCAS reach their checkpoints together.
        let own = const { Limits::of::<T>(ROOM).in_short_strides() };
        let limits = move || if Node::<T>::IS_SLIGHT { Limits::SLIGHT } else { own };
        // SAFETY: the caller's promise; the list ends only when the box has no readers.
        unsafe { writer.retire_stamped(old, stamp, limits) }
    }

    /// Drops every old value that no guard has.
    pub fn reclaim<T>(&self) {
        self.list::<T>().into_iter().for_each(List::reclaim);
    }
}

impl Drop for OldValues {
    fn drop(&mut self) {
        // SAFETY: guards borrow the box, so none is read again.
        self.enrolled().into_iter().for_each(|enrolled| unsafe { enrolled.end() });
    }
}
