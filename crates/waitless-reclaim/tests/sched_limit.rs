//! A hard limit across `reclaim`. It needs the simulated clock, so that each writer earns a batch.
#![cfg(waitless_sched)]

use waitless_reclaim::hp::AtomicBox;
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
