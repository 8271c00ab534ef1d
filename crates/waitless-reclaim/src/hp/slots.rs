//! Finding a free hazard slot, and reading all of them.
//!
//! A null slot is free. Only the seat's holder makes it non-null; from then on it belongs to one
//! `Hazard`, which may move to any thread, outlive the holder, and free the slot with one store.

use std::mem::ManuallyDrop;
use std::ptr;

use crate::sync::{AtomicPtr, Ordering, UnsafeCell};
use crate::thread::{self, PerThread, Thread};

pub(super) type Slot = AtomicPtr<()>;

/// In a slot that is taken but protects nothing.
pub(super) const IDLE: *mut () = ptr::without_provenance_mut(1);

const BLOCK: usize = if cfg!(waitless_loom) { 2 } else { 32 };

/// Slots beyond a seat's own. Blocks are never freed.
struct Block {
    slots: [Slot; BLOCK],
    next: Option<&'static Block>,
}

#[derive(Default)]
struct Private {
    /// Slots that are marked `IDLE` and have no owner.
    ready: Vec<&'static Slot>,
    /// Where the search for freed slots goes on.
    cursor: Option<(&'static Block, usize)>,
}

#[derive(Default)]
struct Overflow {
    newest: AtomicPtr<Block>,
    private: UnsafeCell<Private>,
}

// SAFETY: only the seat's holder touches `private`.
unsafe impl Sync for Overflow {}

crate::global! { static OVERFLOW: ManuallyDrop<PerThread<Overflow>> = ManuallyDrop::new(PerThread::new()); }

#[inline(always)]
fn is_free(slot: &Slot) -> bool {
    // ORDERING: Acquire pairs with the Release in `Hazard::drop`, so that a scan which sees our
    // next store also follows the last owner's reads.
    slot.load(Ordering::Acquire).is_null()
}

/// A slot for the caller alone, filled with `address`, which is not null.
#[inline(always)]
pub(super) fn take(address: *mut ()) -> &'static Slot {
    if let Some([first, second, ..]) = thread::own_hazard_slots() {
        for slot in [first, second] {
            if is_free(slot) {
                return fill(slot, address);
            }
        }
    }
    take_any(address)
}

/// Two slots, filled with `address` and with `IDLE`. The first is one that `take` leaves for last.
#[inline(always)]
pub(super) fn take_pair(address: *mut ()) -> [&'static Slot; 2] {
    if let Some([first, .., last]) = thread::own_hazard_slots()
        && is_free(first) & is_free(last)
    {
        return [fill(last, address), fill(first, IDLE)];
    }
    std::hint::cold_path();
    [take_any(address), take_any(IDLE)]
}

#[inline(always)]
pub(super) fn fill(slot: &Slot, address: *mut ()) -> &Slot {
    // ORDERING: Release pairs with the Acquire in `scan`: reads of what the slot held before
    // happen before that is freed.
    slot.store(address, Ordering::Release);
    slot
}

#[cold]
fn take_any(address: *mut ()) -> &'static Slot {
    Thread::with(|me| {
        let own = me.hazard_slots().iter().find(|slot| is_free(slot));
        fill(own.unwrap_or_else(|| OVERFLOW.mine(me).take(me)), address)
    })
}

impl Overflow {
    fn newest(&self) -> Option<&'static Block> {
        // ORDERING: Acquire pairs with the Release in `take`.
        // SAFETY: blocks are never freed.
        unsafe { self.newest.load(Ordering::Acquire).as_ref() }
    }

    /// Each call looks at four slots in rotation and keeps the free ones. A full rotation thus takes
    /// a quarter as many calls as there are slots, which bounds how many can lie unnoticed.
    fn take(&self, _: &Thread) -> &'static Slot {
        self.private.with_mut(|private| {
            // SAFETY: the caller holds this seat, and nothing here calls out.
            let Private { ready, cursor } = unsafe { &mut *private };
            for _ in 0..4 {
                let Some((block, index)) = cursor.or_else(|| Some((self.newest()?, 0))) else {
                    break;
                };
                if is_free(&block.slots[index]) {
                    ready.push(fill(&block.slots[index], IDLE));
                }
                *cursor = if index + 1 < BLOCK {
                    Some((block, index + 1))
                } else {
                    block.next.map(|next| (next, 0))
                };
            }
            ready.pop().unwrap_or_else(|| {
                let slots = std::array::from_fn(|_| Slot::new(IDLE));
                let block: &'static Block =
                    Box::leak(Box::new(Block { slots, next: self.newest() }));
                // ORDERING: Release pairs with the Acquire in `newest`.
                self.newest.store(ptr::from_ref(block).cast_mut(), Ordering::Release);
                ready.extend(&block.slots[1..]);
                &block.slots[0]
            })
        })
    }
}

/// Passes every published address to `visit`, and returns how many slots exist. The caller has just
/// run the heavy barrier.
pub(super) fn scan(mut visit: impl FnMut(usize)) -> usize {
    let mut count = 0;
    thread::read_hazard_slots(|address| {
        if address > 1 {
            visit(address)
        }
    });
    let mut read = |slots: &[Slot]| {
        count += slots.len();
        // ORDERING: Acquire pairs with the Release in `fill` and in `Hazard::drop`.
        let addresses = slots.iter().map(|slot| slot.load(Ordering::Acquire).addr());
        addresses.filter(|&address| address > IDLE.addr()).for_each(&mut visit);
    };
    for overflow in OVERFLOW.iter() {
        std::iter::successors(overflow.newest(), |block| block.next)
            .for_each(|block| read(&block.slots));
    }
    count
}
