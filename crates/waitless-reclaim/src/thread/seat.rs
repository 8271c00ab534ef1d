//! Taking and leaving seats.

use std::cell::Cell;
use std::marker::PhantomData;

use super::per_thread::{PerThread, Place};
use crate::sync::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};

/// The hazard slots that are part of the seat, and so one load away. `hp` adds more on demand.
pub(crate) type HazardSlots = [AtomicPtr<()>; if cfg!(waitless_loom) { 3 } else { 8 }];

#[derive(Debug)]
#[repr(C)]
struct Seat {
    hazards: HazardSlots,
    taken: AtomicBool,
    place: Place,
}

crate::global! { static SEATS: PerThread<Seat> = PerThread::new(); }
crate::global! { static COUNT: AtomicUsize = AtomicUsize::new(0); }
crate::local! {
    /// It has no destructor, so it can be read at any point of a thread's exit.
    static CURRENT: Cell<Option<&'static Seat>> = Cell::new(None);
}
crate::local! { static EXIT: LeaveOnExit = LeaveOnExit; }

/// How many seats exist. Every seat's index is below this.
#[inline]
pub fn seats() -> usize {
    // ORDERING: a bound on where to look; each entry is published by its own pointer.
    COUNT.load(Ordering::Relaxed)
}

/// The slots of the calling thread's seat, if it has one now.
#[inline(always)]
pub(crate) fn own_hazard_slots() -> Option<&'static HazardSlots> {
    CURRENT.with(Cell::get).map(|seat| &seat.hazards)
}

pub(crate) fn all_hazard_slots() -> impl Iterator<Item = &'static HazardSlots> {
    SEATS.iter().map(|seat| &seat.hazards)
}

impl Seat {
    /// Takes the lowest free seat, or adds one. It tries each seat once.
    fn take() -> &'static Self {
        SEATS.iter().find(|seat| seat.try_take()).unwrap_or_else(|| {
            // ORDERING: only hands out distinct numbers.
            let place = Place::of(COUNT.fetch_add(1, Ordering::Relaxed));
            SEATS.create(
                place,
                Self { hazards: HazardSlots::default(), taken: AtomicBool::new(true), place },
            )
        })
    }

    fn try_take(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `leave`, and so passes on everything that
        // the last holder kept for this seat. The first load only saves a write.
        !self.taken.load(Ordering::Relaxed) && !self.taken.swap(true, Ordering::Acquire)
    }

    fn leave(&self) {
        // ORDERING: Release pairs with the Acquire in `try_take`.
        self.taken.store(false, Ordering::Release);
    }
}

struct LeaveOnExit;

impl Drop for LeaveOnExit {
    fn drop(&mut self) {
        // Loom frees its statics before it runs thread-local destructors.
        if !cfg!(waitless_loom) {
            leave_current();
        }
    }
}

#[cold]
fn leave_current() {
    if let Some(seat) = CURRENT.with(Cell::take) {
        seat.leave();
    }
}

/// Proof that the calling thread holds a seat, and that no other thread does.
#[derive(Debug)]
pub struct Thread {
    seat: &'static Seat,
    /// The thread has already left its own seat on the way out, and has this one for one call.
    borrowed: bool,
    stays_here: PhantomData<*const ()>,
}

impl Thread {
    /// Runs `work` in the calling thread's seat. Calls may nest, and work in thread-local
    /// destructors, where an outermost call may take a seat for its own length: one step per seat.
    #[inline(always)]
    pub fn with<R>(work: impl FnOnce(&Self) -> R) -> R {
        let (seat, borrowed) = match CURRENT.with(Cell::get) {
            Some(seat) => (seat, false),
            None => Self::register(),
        };
        work(&Self { seat, borrowed, stays_here: PhantomData })
    }

    #[cold]
    fn register() -> (&'static Seat, bool) {
        let seat = Seat::take();
        CURRENT.with(|current| current.set(Some(seat)));
        (seat, EXIT.try_with(|_| ()).is_err())
    }

    /// Leaves the seat as an exiting thread does, which under loom it cannot.
    #[cfg(waitless_loom)]
    pub fn exit() {
        leave_current();
    }

    /// Runs `work` in seat `index` if that is empty, to look after what its last holder left.
    pub fn visit<R>(index: usize, work: impl FnOnce(&Self) -> R) -> Option<R> {
        struct Visit(Thread);

        impl Drop for Visit {
            fn drop(&mut self) {
                self.0.seat.leave();
            }
        }

        let seat = SEATS.get(index).filter(|seat| seat.try_take())?;
        Some(work(&Visit(Self { seat, borrowed: false, stays_here: PhantomData }).0))
    }

    pub(crate) fn hazard_slots(&self) -> &'static HazardSlots {
        &self.seat.hazards
    }

    /// The seat's number.
    #[inline]
    pub fn index(&self) -> usize {
        self.seat.place.index()
    }

    #[inline]
    pub(super) fn place(&self) -> Place {
        self.seat.place
    }
}

impl Drop for Thread {
    #[inline]
    fn drop(&mut self) {
        if self.borrowed {
            leave_current();
        }
    }
}
