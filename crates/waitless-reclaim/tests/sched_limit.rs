//! A hard limit across `reclaim` and exits. It needs the simulated clock, so that each writer earns a batch.
#![cfg(waitless_sched)]

use std::sync::atomic::{AtomicUsize, Ordering};

use waitless_reclaim::hp::{AtomicBox, Garbage, Retired};
use waitless_reclaim::sync::set_clock_tick;
use waitless_testkit::{Drops, on_threads};

/// Runs `work` on `count` threads in turn. Each keeps its seat while the later ones run.
fn in_turn(count: u32, work: &(dyn Fn() + Sync)) {
    if count > 0 {
        on_threads(1, |_| (work(), in_turn(count - 1, work)).1);
    }
}

#[test]
fn values_that_reclaim_finds_held_still_count_against_the_limit() {
    let drops = Drops::new();
    let cell = AtomicBox::with_garbage_limit(drops.track(0), 100);
    let write = || {
        set_clock_tick(100);
        (0..2000).for_each(|n| cell.store(drops.track(n)));
    };
    write();
    let guards = [(); 40].map(|()| (cell.load(), cell.store(drops.track(0))).0);
    cell.reclaim();
    drop(guards);
    in_turn(8, &write);
    let waiting = drops.live() - 1;
    assert!((41..=100).contains(&waiting), "{waiting} values wait");
}

fn retire(garbage: &Garbage, value: impl Send + 'static) {
    // SAFETY: nothing else has the box.
    unsafe { garbage.retire(Retired::boxed(Box::into_raw(Box::new(value)))) }
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn an_exited_threads_values_count_against_the_limit_until_they_are_dropped() {
    static GARBAGE: Garbage = Garbage::with_limit(100);
    static MOST: AtomicUsize = AtomicUsize::new(0);
    let drops = Drops::new();
    let write = move || {
        set_clock_tick(100);
        (0..2000).for_each(|n| retire(&GARBAGE, drops.track(n)));
    };
    for earlier in 1..5 {
        set_clock_tick(1 << 30);
        retire(&GARBAGE, 0u8);
        in_turn(1, &write);
        set_clock_tick(1 << 30);
        (0..earlier).for_each(|_| retire(&GARBAGE, 0u8));
        // This writer takes some of those values, and others fill the limit before it drops them.
        let slow = OnDrop(move || {
            in_turn(10, &write);
            MOST.fetch_max(drops.live(), Ordering::Relaxed);
        });
        retire(&GARBAGE, slow);
        let waiting = MOST.swap(0, Ordering::Relaxed);
        assert!((50..=100).contains(&waiting), "{waiting} values wait");
        GARBAGE.reclaim();
    }
}
