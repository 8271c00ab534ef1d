//! The announcement table.

use std::marker::PhantomData;
use std::{fmt, iter, ptr};

use super::record::{self, Operation, Record};
use crate::rc::Depth;
use crate::rc::element::{Element, Header};
use crate::sync::{self, AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use crate::thread::{PerThread, Thread};

/// Holds one announcement. Only the seat's holder fills it.
#[derive(Default)]
struct Tray {
    announced: AtomicPtr<Header>,
    /// For an announcement made inside an attempt, which must not hide this one from helpers.
    nested: AtomicPtr<Tray>,
}

impl Tray {
    /// This tray and those nested in it.
    fn all(&self) -> impl Iterator<Item = &Self> {
        let mut last: Option<&Self> = None;
        iter::from_fn(move || {
            // ORDERING: Acquire pairs with the Release in `vacant`.
            // SAFETY: a nested tray lives as long as this one.
            let nested = |tray: &Self| unsafe { tray.nested.load(Ordering::Acquire).as_ref() };
            last = Some(last.map_or(Some(self), nested)?);
            last
        })
    }

    fn element(&self) -> Option<Element> {
        // ORDERING: Acquire pairs with the swap in `complete`. To others than the holder it is a
        // hint, which `Element::count_if` confirms.
        // SAFETY: a tray holds null or an element, and elements are never freed.
        unsafe { Element::from_raw(self.announced.load(Ordering::Acquire)) }
    }

    /// An empty tray, for the seat's holder.
    fn vacant(&self) -> &Self {
        self.all().find(|tray| tray.element().is_none()).unwrap_or_else(|| {
            let fresh = Box::into_raw(Box::default());
            // ORDERING: Release pairs with the Acquire in `all`.
            self.all().last().unwrap_or(self).nested.store(fresh, Ordering::Release);
            // SAFETY: it lives as long as this one.
            unsafe { &*fresh }
        })
    }
}

impl Drop for Tray {
    fn drop(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let nested = self.nested.load(Ordering::Relaxed);
        if !nested.is_null() {
            // SAFETY: `vacant` boxed it, and nothing borrows it any more.
            drop(unsafe { Box::from_raw(nested) });
        }
    }
}

/// One seat's part of a table.
#[derive(Default)]
struct Desk {
    tray: Tray,
    /// The seat after which this one next looks for work. Only the holder uses it.
    cursor: AtomicUsize,
    /// The holder is inside an attempt. Only the holder uses it.
    busy: AtomicBool,
}

/// Marks a desk busy until it is dropped.
struct Busy<'a> {
    desk: &'a Desk,
    was_busy: bool,
    /// A thread may come to help from deep inside `remove_descriptor`, where every attempt would
    /// fail with `TooDeep`. So the outermost attempt counts from zero.
    _depth: Option<Depth>,
}

impl<'a> Busy<'a> {
    fn new(desk: &'a Desk) -> Self {
        // ORDERING: private to the seat, here and in `drop`.
        let was_busy = desk.busy.load(Ordering::Relaxed);
        desk.busy.store(true, Ordering::Relaxed);
        Self { desk, was_busy, _depth: (!was_busy).then(Depth::restart) }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        // ORDERING: see `new`.
        self.desk.busy.store(self.was_busy, Ordering::Relaxed);
    }
}

/// Where the threads that use one structure ask for help. It takes two words, and allocates only
/// once somebody does. See the [module](super) for the recipe and the bound.
#[doc(alias = "ProgressAssurance")]
pub struct Announcements<C: ?Sized = ()> {
    /// At least the number of operations on the desks.
    pending: AtomicUsize,
    desks: AtomicPtr<PerThread<Desk>>,
    context: PhantomData<fn(&C) -> &C>,
}

impl<C: ?Sized> Announcements<C> {
    crate::const_fn! {
        /// An empty table.
        pub fn new() -> Self {
            Self { pending: AtomicUsize::new(0), desks: AtomicPtr::new(ptr::null_mut()), context: PhantomData }
        }
    }

    /// Finishes the next announced operation, if there is one. Inside an attempt on this table it
    /// does nothing, so helping never nests. Wait-free.
    ///
    /// If the attempt panics, the panic reaches this caller and the operation stays announced.
    #[inline(always)]
    #[doc(alias = "check_for_announcement")]
    pub fn help(&self, context: &C) {
        // ORDERING: only a hint; the desk publishes the operation.
        if self.pending.load(Ordering::Relaxed) != 0 {
            self.help_next(context);
        }
    }

    #[cold]
    fn help_next(&self, context: &C) {
        let desks = self.desks();
        Thread::with(|me| {
            let busy = Busy::new(desks.mine(me));
            if busy.was_busy {
                return;
            }
            // ORDERING: the cursor is private to the seat.
            let start = busy.desk.cursor.load(Ordering::Relaxed);
            let found = desks.round(start).find_map(|(index, desk)| {
                Some((index, desk.tray.all().find(|tray| tray.element().is_some())?))
            });
            let Some((index, first)) = found else { return };
            busy.desk.cursor.store(index, Ordering::Relaxed);
            first.all().for_each(|tray| self.serve(tray, context));
        });
    }

    /// Finishes what is in one of this table's trays.
    fn serve(&self, tray: &Tray, context: &C) {
        let Some(element) = tray.element() else { return };
        let (raw, none) = (element.as_raw(), ptr::null_mut());
        // ORDERING: SeqCst pairs with the swap in `Posted::drop`, as `count_if` explains, and
        // acquires from the one in `complete`.
        let Some(_count) = element.count_if(|| tray.announced.load(Ordering::SeqCst) == raw) else {
            return;
        };
        // SAFETY: it is counted, and was announced on this table.
        unsafe { record::help(element, context) };
        // Clear the tray, or everybody would keep coming here for as long as its owner stalls.
        // ORDERING: SeqCst, since it stands in for the owner's own swap; `pending` is a hint.
        if tray.announced.compare_exchange(raw, none, Ordering::SeqCst, Ordering::Relaxed).is_ok() {
            self.pending.fetch_sub(1, Ordering::Relaxed);
        }
    }

    /// Announces `operation`, works on it beside any helpers, and returns it once it is complete.
    /// Wait-free, and allocation-free once the thread's descriptor pool is warm.
    ///
    /// It helps nobody, and neither does anything inside an attempt. So an operation that can make
    /// others fail must call [`help`](Self::help) first, even if it only changes words.
    ///
    /// If an attempt panics, the operation is withdrawn, and a helper may or may not finish it.
    #[cold]
    #[doc(alias = "make_announcement")]
    pub fn complete<O: Operation<C>>(&self, context: &C, operation: O) -> Record<O> {
        /// Takes the operation off the desk.
        struct Posted<'a, O> {
            record: &'a Record<O>,
            tray: &'a Tray,
            pending: &'a AtomicUsize,
        }

        impl<O> Drop for Posted<'_, O> {
            fn drop(&mut self) {
                Record::withdraw(self.record);
                // ORDERING: SeqCst pairs with the load in `serve`; `pending` is a hint.
                if !self.tray.announced.swap(ptr::null_mut(), Ordering::SeqCst).is_null() {
                    self.pending.fetch_sub(1, Ordering::Relaxed);
                }
            }
        }

        sync::count_slow_path();
        let (record, desks) = (Record::new(operation), self.desks());
        Thread::with(|me| {
            let (desk, pending) = (desks.mine(me), &self.pending);
            let (_busy, tray) = (Busy::new(desk), desk.tray.vacant());
            // ORDERING: the count goes up first, so that it is never too low. The swap releases
            // the operation to the load in `serve`.
            pending.fetch_add(1, Ordering::Relaxed);
            tray.announced.swap(Record::element(&record).as_raw(), Ordering::SeqCst);
            let _posted = Posted { record: &record, tray, pending };
            Record::run(&record, context);
        });
        record
    }

    fn desks(&self) -> &PerThread<Desk> {
        // ORDERING: each Acquire pairs with the Release of the exchange.
        let mut desks = self.desks.load(Ordering::Acquire);
        if desks.is_null() {
            let fresh = Box::into_raw(Box::default());
            let installed =
                self.desks.compare_exchange(desks, fresh, Ordering::Release, Ordering::Acquire);
            // SAFETY: if ours lost, it was never published.
            desks = installed
                .inspect_err(|_| drop(unsafe { Box::from_raw(fresh) }))
                .err()
                .unwrap_or(fresh);
        }
        // SAFETY: it lives as long as the table.
        unsafe { &*desks }
    }
}

impl<C: ?Sized> Default for Announcements<C> {
    fn default() -> Self {
        Self::new()
    }
}

impl<C: ?Sized> Drop for Announcements<C> {
    fn drop(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let desks = self.desks.load(Ordering::Relaxed);
        if !desks.is_null() {
            // SAFETY: `desks` boxed it, and nothing borrows it any more.
            drop(unsafe { Box::from_raw(desks) });
        }
    }
}

impl<C: ?Sized> fmt::Debug for Announcements<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // ORDERING: a statistic.
        f.debug_struct("Announcements")
            .field("pending", &self.pending.load(Ordering::Relaxed))
            .finish()
    }
}
