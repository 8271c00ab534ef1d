//! Taking another thread's garbage, under loom, which reports any two uses of a bin that overlap.
#![cfg(waitless_loom)]

use std::ptr::NonNull;
use std::sync::Arc;

use loom::thread;
use waitless_reclaim::hp::{self, AtomicBox, Garbage, Hazard, Retired};
use waitless_reclaim::sync::{AtomicPtr, Ordering, Slot, set_clock_tick};
use waitless_reclaim::thread::Thread;
use waitless_testkit::{Drops, Tracked};

fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound =
        builder.preemption_bound.or(Some(preemptions)).map(|n| n.min(preemptions));
    builder.max_branches = 20_000;
    builder.check(test);
}

fn retire(garbage: &Garbage, drops: Drops) {
    // SAFETY: nothing links to it.
    unsafe { garbage.retire(Retired::boxed(Box::into_raw(Box::new(drops.track(0))))) };
}

/// A list in which the calling thread is a busy writer, with some objects waiting. Loom orders the
/// first use of a static before the later ones, which could hide a race, so this uses them all.
fn busy_list(drops: Drops) -> Arc<Garbage> {
    let garbage = Arc::new(Garbage::new());
    set_clock_tick(100);
    (0..7).for_each(|_| retire(&garbage, drops));
    assert!(garbage.waiting() > 1);
    garbage
}

fn taker(garbage: &Arc<Garbage>) -> thread::JoinHandle<()> {
    let garbage = garbage.clone();
    thread::spawn(move || garbage.reclaim())
}

fn finish(garbage: &Garbage, drops: Drops) {
    assert_eq!(garbage.waiting(), drops.live());
    garbage.reclaim();
    drops.assert_all_dropped();
}

#[test]
fn a_taker_races_the_owner() {
    model(3, || {
        let drops = Drops::new();
        let garbage = busy_list(drops);
        let taker = taker(&garbage);
        (0..2).for_each(|_| retire(&garbage, drops));
        taker.join().unwrap();
        finish(&garbage, drops);
    });
}

#[test]
fn two_takers_race_the_owner() {
    model(2, || {
        let drops = Drops::new();
        let garbage = busy_list(drops);
        let takers = [taker(&garbage), taker(&garbage)];
        retire(&garbage, drops);
        takers.into_iter().for_each(|taker| taker.join().unwrap());
        finish(&garbage, drops);
    });
}

#[test]
fn a_writer_works_off_an_exited_threads_bin_beside_a_taker_and_a_newcomer() {
    for has_newcomer in [false, true] {
        model(2, move || {
            let (theirs, ours) = (Drops::new(), Drops::new());
            let garbage = busy_list(ours);
            let write = |count, drops| {
                let garbage = garbage.clone();
                thread::spawn(move || {
                    set_clock_tick(100);
                    (0..count).for_each(|_| retire(&garbage, drops));
                    Thread::exit();
                })
            };
            write(7, theirs).join().unwrap();
            let left = theirs.live();
            let rival = if has_newcomer { write(1, ours) } else { taker(&garbage) };
            set_clock_tick(1 << 30);
            (0..3).for_each(|_| retire(&garbage, ours));
            rival.join().unwrap();
            assert_eq!(garbage.waiting(), theirs.live() + ours.live());
            (0..3).for_each(|_| retire(&garbage, ours));
            assert!(theirs.live() < left, "{} of {left}, newcomer: {has_newcomer}", theirs.live());
            garbage.reclaim();
            assert_eq!((theirs.live(), ours.live()), (0, 0));
        });
    }
}

#[test]
fn an_idle_owner_is_never_passed_over() {
    model(3, || {
        let drops = Drops::new();
        let garbage = busy_list(drops);
        taker(&garbage).join().unwrap();
        drops.assert_all_dropped();
    });
}

/// The writer unlinks with a plain store, and then counts on a barrier that the taker runs.
#[test]
fn a_reader_is_safe_from_a_taker_and_from_a_borrowed_barrier() {
    model(1, || {
        let drops = Drops::new();
        let garbage = busy_list(drops);
        let object = Box::into_raw(Box::new(Slot::new(7)));
        let head = Arc::new(AtomicPtr::new(object));
        let source = head.clone();
        let reader = thread::spawn(move || {
            let mut hazard = Hazard::new();
            let seen = hazard.try_protect(&source).and_then(NonNull::new);
            // SAFETY: the hazard protects it, which loom checks.
            seen.inspect(|seen| assert_eq!(*unsafe { seen.as_ref().get() }, 7));
        });
        let taker = taker(&garbage);
        head.store(std::ptr::null_mut(), Ordering::Release);
        let old = Retired::custom(object.cast(), size_of::<Slot<i32>>(), |start, _, _| {
            // SAFETY: it was boxed. A race here would be contained, so it ends the process.
            let clear = || unsafe { Box::from_raw(start.cast::<Slot<i32>>()).clear() };
            std::panic::catch_unwind(clear).unwrap_or_else(|_| std::process::abort());
            true
        });
        // SAFETY: the store unlinked it.
        unsafe { garbage.retire(old) };
        (0..3).for_each(|_| retire(&garbage, drops));
        [reader, taker].into_iter().for_each(|thread| thread.join().unwrap());
        garbage.reclaim();
        assert_eq!((garbage.waiting(), drops.live()), (0, 0));
    });
}

#[test]
fn a_box_is_dropped_beside_a_reclaim() {
    // With two old values, the taker lays them out for the box's drop.
    for old in [1, 2] {
        model(3, move || {
            let drops = Drops::new();
            let cell = AtomicBox::new(drops.track(0));
            drop(Vec::from_iter((0..old).map(|_| (cell.load(), cell.store(drops.track(1))))));
            drop(AtomicBox::new(0).swap(1));
            let taker = thread::spawn(hp::reclaim);
            drop(cell);
            taker.join().unwrap();
            drops.assert_all_dropped();
        });
    }
}

#[test]
fn the_guard_of_a_write_ends_beside_a_reclaim_and_a_reader() {
    model(2, || {
        let drops = Drops::new();
        let cell = Arc::new(AtomicBox::new(drops.track(0)));
        drop(cell.swap(drops.track(0)));
        let shared = cell.clone();
        let other = thread::spawn(move || {
            assert!(**shared.load() <= 1);
            hp::reclaim();
        });
        drop(cell.swap(drops.track(1)));
        other.join().unwrap();
        drop(cell);
        drops.assert_all_dropped();
    });
}

#[test]
fn a_guard_is_safe_as_it_trades_its_slot_for_a_count_or_takes_one_more() {
    for counted in [true, false] {
        model(2, move || {
            let drops = Drops::new();
            let cell = Arc::new(AtomicBox::<Tracked>::new(drops.track(0)));
            drop([(); 4].map(|()| Hazard::new()));
            cell.store(drops.track(0));
            let shared = cell.clone();
            let reader = thread::spawn(move || {
                let _taken: Vec<_> =
                    (0..if counted { 2 } else { 3 }).map(|_| Hazard::new()).collect();
                let guard = shared.load();
                let value = **guard;
                assert_eq!(**guard, value);
            });
            cell.store(drops.track(1));
            reader.join().unwrap();
            cell.reclaim();
            assert_eq!(drops.live(), 1);
        });
    }
}
