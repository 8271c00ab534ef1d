//! Hazard pointers as threads come and go.
#![cfg(not(any(waitless_loom, miri)))]

mod hp_support;

use std::sync::Barrier;
use std::thread::{self, Builder};

use hp_support::{BOTH, alone};
use waitless_reclaim::hp::{self, AtomicBox, Garbage, Retired};
use waitless_reclaim::thread::seats;
use waitless_testkit::{CountingAllocator, Drops};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Runs `work` on `count` threads at once, until the last has left its seat.
fn together(count: usize, work: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        let work = &work;
        let spawn = |n| Builder::new().stack_size(128 << 10).spawn_scoped(scope, move || work(n));
        let threads: Vec<_> = (0..count).map(|n| spawn(n).unwrap()).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

#[test]
fn a_hundred_thousand_short_lived_threads_leave_memory_flat() {
    alone(&[false], || {
        let cell = AtomicBox::new(0);
        // Twelve guards are more than a seat's own slots.
        let visit = |n| ([(); 12].map(|()| cell.load()), cell.store(n)).1;
        let churn = |threads| (0..threads / 20).for_each(|_| together(20, visit));
        // Bring every seat that the test can need to its full batch.
        let meet = Barrier::new(20);
        together(20, |n| _ = (visit(n), meet.wait(), (0..9000).for_each(|n| cell.store(n))));
        let ((), usage) = ALLOCATOR.measure_process(|| churn(100_000));
        println!("{usage:?}, {} seats", seats());
        assert!(usage.peak < 1 << 20 && seats() <= 64);
        hp::reclaim();
        assert_eq!(hp::waiting(), 0);
    });
}

#[test]
fn a_thousand_live_threads_each_keep_their_value() {
    alone(BOTH, || {
        let drops = Drops::new();
        let (cell, meet) = (AtomicBox::new(drops.track(0)), Barrier::new(1000));
        together(1000, |n| {
            let guard = cell.load();
            let value = **guard;
            cell.store(drops.track(n));
            meet.wait();
            cell.store(drops.track(n));
            assert_eq!(**guard, value);
        });
        assert!(seats() >= 1000);
        hp::reclaim();
        assert_eq!((drops.live(), hp::waiting()), (1, 0));
    });
}

#[test]
fn plain_stores_adopt_what_exited_threads_left() {
    alone(BOTH, || {
        let (theirs, ours) = (Drops::new(), Drops::new());
        let (cell, meet) = (AtomicBox::new(ours.track(0)), Barrier::new(4));
        cell.store(ours.track(0));
        together(4, |_| {
            let _guards: Vec<_> = (0..500).map(|n| cell.swap(theirs.track(n))).collect();
            meet.wait();
        });
        // The guards of each thread's last sixteen rare writes drop their values.
        assert!(theirs.live() >= 2000 - 4 * 16, "{}", theirs.live());
        (0..20_000).for_each(|n| cell.store(ours.track(n)));
        theirs.assert_all_dropped();
    });
}

#[test]
fn busy_threads_that_come_and_go_do_not_swamp_a_rare_writer() {
    alone(BOTH, || {
        let drops = Drops::new();
        let (cell, garbage) = (AtomicBox::new(0_u64), Garbage::new());
        let write = |n| {
            cell.store(n);
            // SAFETY: nothing links to it.
            unsafe { garbage.retire(Retired::boxed(Box::into_raw(Box::new(drops.track(0))))) };
        };
        for round in 0..200 {
            together(1, |_| (0..5000).for_each(write));
            write(0);
            // Each of the two writers may keep a batch.
            let waiting = (hp::waiting(), drops.live());
            assert!(waiting.0 <= 2 * 2047 && waiting.1 <= 2 * 1023, "{waiting:?} in round {round}");
        }
    });
}
