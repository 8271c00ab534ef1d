//! Bins on a simulated clock, with objects that have no memory behind them.

use std::cell::{Cell, RefCell};

use super::super::slots::{FEW, take_moves};
use super::*;
use crate::sync::{Ordering, barrier};
use crate::thread::Thread;

const LONGEST: usize = 4095;
const FAST: u64 = 20;
const SLOW: u64 = 1 << 30;

crate::local! {
    /// Whether each object has been freed.
    static FREED: RefCell<Vec<bool>> = RefCell::new(Vec::new());
}
crate::local! {
    /// Whether every 50th is held.
    static HOLDING: Cell<bool> = Cell::new(false);
}

struct Numbered(usize);

// SAFETY: there is no memory behind it.
unsafe impl Item for Numbered {
    fn extent(&self) -> (usize, usize) {
        (1, 1)
    }

    fn is_counted(&self) -> bool {
        HOLDING.get() && self.0.is_multiple_of(50)
    }

    unsafe fn free(self, last_chance: bool) -> Option<Self> {
        assert!(last_chance || !self.is_counted(), "{} is held", self.0);
        let was_freed = FREED.with_borrow_mut(|freed| mem::replace(&mut freed[self.0], true));
        assert!(!was_freed, "{} went twice", self.0);
        None
    }
}

fn live() -> usize {
    FREED.with_borrow(|freed| freed.iter().filter(|&&freed| !freed).count())
}

/// A bin, and its thread's clock.
#[derive(Default)]
struct Writer(Bin<Numbered>, u64);

impl Writer {
    /// Retires `count` objects, `gap` nanoseconds apart. No call may move more than a few.
    fn retire(&mut self, count: usize, gap: u64, mut ward: Option<&mut Self>) {
        let (Self(bin, clock), quota) = (self, &Quota::new(usize::MAX));
        for _ in 0..count {
            FREED.with_borrow_mut(|freed| freed.push(false));
            *clock += gap;
            take_moves();
            let doomed = match bin.exchange(Numbered(FREED.with_borrow(Vec::len) - 1)) {
                Ok(oldest) => Doomed::from_iter(oldest.map(|(object, _)| object)),
                Err(object) => {
                    bin.add(object);
                    let limits = Limits::of::<u64>(usize::MAX);
                    let mut turn = bin.checkpoint(&Rules { limits, quota, now: *clock, slack: 0 });
                    // It has excused the time of its barrier, which it took from another clock.
                    *clock = turn.now;
                    ward.iter_mut().for_each(|ward| bin.tend(&mut ward.0, quota, &mut turn.doomed));
                    turn.doomed
                }
            };
            let moves = take_moves();
            assert!(moves <= 3 * FEW, "{moves} moves in one call");
            // SAFETY: the bin has let them go.
            doomed.into_iter().for_each(|object| _ = unsafe { object.free(false) });
        }
    }
}

#[test]
fn a_long_ring_grows_and_is_cut_short_in_small_steps() {
    let mut writer = Writer::default();
    HOLDING.set(true);
    // Some backlogs are worked off, and some are still there at the next cut or at the end.
    for slow in [3000, 300, 300, 3000, 300] {
        writer.retire(10_000, FAST, None);
        assert_eq!(writer.0.ring.len(), LONGEST);
        writer.retire(slow, SLOW, None);
        assert_eq!((writer.0.ring.len(), writer.0.len()), (0, live()));
        let held = FREED.with_borrow(Vec::len).div_ceil(50);
        assert_eq!(live() == held, slow > LONGEST / 2, "{} live, {held} held", live());
    }
    drop(writer);
    assert_eq!(live(), 0);
}

#[test]
fn a_ward_is_worked_off_in_small_steps_and_may_get_a_new_thread_at_any_time() {
    let [mut writer, mut ward] = <[Writer; 2]>::default();
    for calls in [1, 2, 3, 50, LONGEST] {
        ward.retire(10_000, FAST, None);
        assert_eq!(ward.0.ring.len(), LONGEST);
        writer.retire(calls, SLOW, Some(&mut ward));
        assert_eq!((writer.0.len(), ward.0.len()), (0, live()));
        assert_eq!(writer.0.has_ward, live() > 0);
    }
    assert_eq!(live(), 0);
}

/// An address that is only ever compared.
struct At(usize);

// SAFETY: there is no memory behind it.
unsafe impl Item for At {
    fn extent(&self) -> (usize, usize) {
        (self.0, 1)
    }

    unsafe fn free(self, _: bool) -> Option<Self> {
        None
    }
}

/// Tends `ward` after a barrier, and gives the addresses that it lets go.
fn tend(bin: &mut Bin<At>, ward: &mut Bin<At>, quota: &Quota) -> Vec<usize> {
    let mut doomed = Doomed::new();
    _ = barrier::heavy();
    bin.tend(ward, quota, &mut doomed);
    doomed.iter().map(|object| object.0).collect()
}

#[test]
fn a_wards_objects_are_judged_by_a_scan_that_follows_their_own_barrier() {
    let ([mut bin, mut ward], quota) = (<[Bin<At>; 2]>::default(), Quota::new(usize::MAX));
    let (held, free) = (64, 128);
    // Our copy of the slots is older than the hazard.
    scan::prepare(barrier::heavy().unwrap());
    Thread::with(|me| {
        let slot = &me.hazard_slots()[0];
        slot.store(std::ptr::without_provenance_mut(held), Ordering::Release);
        [held, free].into_iter().for_each(|address| ward.add(At(address)));
        let unlinked = barrier::stamp();
        let freed: Vec<_> = (0..100).flat_map(|_| tend(&mut bin, &mut ward, &quota)).collect();
        slot.store(std::ptr::null_mut(), Ordering::Release);
        assert_eq!(freed, [free]);
        // An object that asks to stay comes back to our pile, with this number.
        assert!(bin.barrier() > unlinked);
    });
}

#[test]
fn a_ward_gives_back_its_share_as_it_empties() {
    let ([mut bin, mut ward], quota) = (<[Bin<At>; 2]>::default(), Quota::new(100));
    assert_eq!(quota.settle(&mut ward.share, 100, 0), Some(50));
    (0..40).for_each(|_| ward.add(At(256)));
    for _ in 0..100 {
        tend(&mut bin, &mut ward, &quota);
        assert!(ward.share >= ward.len());
    }
    assert_eq!((ward.len(), ward.share), (0, 0));
    assert_eq!(quota.settle(&mut bin.share, 100, 0), Some(50));
}

#[test]
fn a_wards_long_ring_joins_its_pile_in_one_piece_and_needs_a_checkpoint_again() {
    let ([mut bin, mut ward], quota) = (<[Bin<At>; 2]>::default(), Quota::new(usize::MAX));
    // Its thread left in the steady state, with the ring still filling.
    (0..=FEW).for_each(|_| ward.add(At(256)));
    (ward.length, ward.due) = (2 * FEW - 1, u64::MAX);
    assert!((0..100).any(|_| !tend(&mut bin, &mut ward, &quota).is_empty()));
    assert_eq!((ward.ring.len(), ward.due), (0, 0));
}

#[test]
fn a_backlog_goes_with_its_bin_to_one_that_absorbs_it() {
    let [mut writer, mut other] = <[Writer; 2]>::default();
    other.retire(10_000, FAST, None);
    other.retire(300, SLOW, None);
    assert!(other.0.pile.has_backlog());
    writer.0.absorb(&mut other.0);
    assert_eq!((writer.0.len(), other.0.len()), (live(), 0));
}
