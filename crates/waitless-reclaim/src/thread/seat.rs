//! Taking and leaving seats.

use std::cell::Cell;
use std::marker::PhantomData;

use super::per_thread::{Key, PerThread};
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};

/// The hazard slots that are part of the seat, and so one load away. `hp` adds more on demand.
pub(crate) type HazardSlots = [AtomicPtr<()>; if cfg!(waitless_loom) { 3 } else { 8 }];

/// As many as Linux allows threads.
const MOST_SEATS: usize = if cfg!(waitless_loom) { 64 } else { 1 << 22 };

#[derive(Debug)]
#[repr(C)]
struct Seat {
    hazards: HazardSlots,
    key: Key,
    index: usize,
    taken: AtomicBool,
}

crate::global! { static SEATS: PerThread<Seat> = PerThread::new(); }
crate::global! {
    /// The first seats again, where a scan finds them without a walk.
    static FIRST: [AtomicPtr<Seat>; if cfg!(waitless_loom) { 0 } else { 4096 }] =
        crate::repeat!(AtomicPtr::new(std::ptr::null_mut()));
}
crate::global! { static COUNT: AtomicUsize = AtomicUsize::new(0); }
crate::global! { static TURNOVER: AtomicU64 = AtomicU64::new(0); }
crate::global! {
    /// A bit for each seat that may have a hazard slot in use, so that scans pass over the seats of
    /// threads that have gone. Only the pages that hold the first `COUNT` bits are ever touched.
    static IN_USE: [AtomicU64; MOST_SEATS / 64] = crate::repeat!(AtomicU64::new(0));
}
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

/// How often a thread has taken or left a seat. If a seat is found empty after this is read, no new
/// holder has done anything there for as long as this stays the same.
#[inline]
pub fn turnover() -> u64 {
    // ORDERING: Acquire pairs with the Release in `Seat::take`, so the seat is then seen as taken.
    TURNOVER.load(Ordering::Acquire)
}

/// Whether some thread holds seat `index`. If none does, the caller sees all that the last one wrote.
pub fn is_taken(index: usize) -> bool {
    // ORDERING: Acquire pairs with the Release in `Seat::release`.
    SEATS.get(index).is_some_and(|seat| seat.taken.load(Ordering::Acquire))
}

/// The slots of the calling thread's seat, if it has one now.
#[inline(always)]
pub(crate) fn own_hazard_slots() -> Option<&'static HazardSlots> {
    CURRENT.with(Cell::get).map(|seat| &seat.hazards)
}

/// Passes what each seat's slots hold to `visit`, unless it is null. The caller has seen the end of
/// a heavy barrier, which orders a holder's bit just as it does the slot that it filled afterwards.
pub(crate) fn read_hazard_slots(mut visit: impl FnMut(usize)) {
    for (word, bits) in IN_USE.iter().take(seats().div_ceil(64)).enumerate() {
        // ORDERING: Acquire pairs with the Release in `leave`.
        let mut bits = bits.load(Ordering::Acquire);
        while bits != 0 {
            let index = 64 * word + bits.trailing_zeros() as usize;
            bits &= bits - 1;
            // ORDERING: Acquire pairs with the Release in `Seat::take`.
            // SAFETY: seats are never freed.
            let first =
                FIRST.get(index).and_then(|it| unsafe { it.load(Ordering::Acquire).as_ref() });
            let Some(seat) = first.or_else(|| SEATS.get(index)) else { continue };
            let mut empty = true;
            for address in seat.addresses() {
                empty = false;
                visit(address);
            }
            // A guard outlived the seat's last holder, and has gone since.
            if empty && seat.try_take() {
                seat.leave();
            }
        }
    }
}

impl Seat {
    /// Takes the lowest free seat, or adds one. It tries each seat once.
    fn take() -> &'static Self {
        let free = (0..seats()).filter_map(|index| SEATS.get(index)).find(|seat| seat.try_take());
        let seat = free.unwrap_or_else(|| {
            // ORDERING: only hands out distinct numbers.
            let index = COUNT.fetch_add(1, Ordering::Relaxed);
            assert!(index < MOST_SEATS, "more than four million threads are alive at once");
            let (key, taken) = (Key::of(index), AtomicBool::new(true));
            SEATS.create(key, Self { hazards: HazardSlots::default(), key, index, taken })
        });
        if let Some(first) = FIRST.get(seat.index) {
            // ORDERING: Release pairs with the Acquire in `read_hazard_slots`.
            first.store(std::ptr::from_ref(seat).cast_mut(), Ordering::Release);
        }
        // ORDERING: the barrier that publishes each hazard publishes this too.
        IN_USE[seat.index / 64].fetch_or(1 << (seat.index % 64), Ordering::Relaxed);
        // ORDERING: Release pairs with the Acquire in `turnover`.
        TURNOVER.fetch_add(1, Ordering::Release);
        seat
    }

    fn addresses(&self) -> impl Iterator<Item = usize> {
        // ORDERING: Acquire pairs with the Release of each store to a slot, so that an object is
        // freed only after its last reader's reads.
        let addresses = self.hazards.iter().map(|slot| slot.load(Ordering::Acquire).addr());
        addresses.filter(|&address| address != 0)
    }

    fn try_take(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `release`, and so passes on everything that
        // the last holder kept for this seat. The first load only saves a write. With a swap, loom
        // would let a loser's write outlast the winner's release.
        let take =
            || self.taken.compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed);
        !self.taken.load(Ordering::Relaxed) && take().is_ok()
    }

    fn leave(&self) {
        if self.addresses().next().is_none() {
            // ORDERING: Release pairs with the Acquire in `read_hazard_slots`, in the slots' stead.
            IN_USE[self.index / 64].fetch_and(!(1 << (self.index % 64)), Ordering::Release);
        }
        self.release();
    }

    fn release(&self) {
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
        // ORDERING: a hint, that what was worked out from the taken seats could be shorter.
        TURNOVER.fetch_add(1, Ordering::Release);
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

    /// The calling thread's seat, if it has one now.
    ///
    /// # Safety
    ///
    /// The result must be dropped before the caller returns, since the thread may then leave the seat.
    #[inline(always)]
    pub unsafe fn current() -> Option<Self> {
        CURRENT.with(Cell::get).map(|seat| Self { seat, borrowed: false, stays_here: PhantomData })
    }

    /// Runs `work` on a copy of this. Only the copy need be in memory, if `work` is seldom called.
    #[inline(always)]
    pub(crate) fn aside<R>(&self, work: impl FnOnce(&Self) -> R) -> R {
        std::hint::cold_path();
        work(&Self { seat: self.seat, borrowed: false, stays_here: PhantomData })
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
                self.0.seat.release();
            }
        }

        let seat = SEATS.get(index).filter(|seat| seat.try_take())?;
        Some(work(&Visit(Self { seat, borrowed: false, stays_here: PhantomData }).0))
    }

    #[inline(always)]
    pub(crate) fn hazard_slots(&self) -> &'static HazardSlots {
        &self.seat.hazards
    }

    /// The seat's number.
    #[inline]
    pub fn index(&self) -> usize {
        self.seat.index
    }

    #[inline]
    pub(super) fn key(&self) -> Key {
        self.seat.key
    }
}

impl<T> PerThread<T> {
    /// The entry of `thread`'s seat.
    #[inline(always)]
    pub fn mine(&self, thread: &Thread) -> &T
    where
        T: Default,
    {
        #[cold]
        fn first_use<T: Default>(table: &PerThread<T>, key: Key) -> &T {
            table.create(key, T::default())
        }
        self.find(thread).unwrap_or_else(|| first_use(self, thread.key()))
    }

    /// The entry of `thread`'s seat, if it has one.
    #[inline(always)]
    pub fn find(&self, thread: &Thread) -> Option<&T> {
        self.at(thread.key())
    }

    /// Says that the entry of `thread`'s seat has just stopped being idle.
    pub(crate) fn wake(&self, thread: &Thread) {
        self.wake_at(thread.key());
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
