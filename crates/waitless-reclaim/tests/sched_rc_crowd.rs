//! Threads that have come and gone cost a pool nothing.
#![cfg(waitless_sched)]

mod rc_support;

use std::cell::Cell;
use std::sync::Barrier;
use std::thread;

use rc_support::Becomes;
use waitless_reclaim::rc::PoolManager;
use waitless_reclaim::sync::{Edge, set_hook};

thread_local!(static STEPS: Cell<usize> = const { Cell::new(0) });

/// Runs a pool from empty until it is dropped, and counts its atomic accesses.
fn steps_of_a_job(manager: &PoolManager) -> usize {
    set_hook(Some(|edge| STEPS.set(STEPS.get() + usize::from(edge == Edge::Before))));
    let pool = manager.allocate_pool();
    pool.free(pool.get(Becomes(0)));
    pool.reclaim();
    drop(pool);
    set_hook(None);
    STEPS.take()
}

#[test]
fn a_job_takes_as_many_steps_after_a_crowd_has_left() {
    const CROWD: usize = 200;
    let (manager, all_here) = (PoolManager::new(), Barrier::new(CROWD));
    steps_of_a_job(&manager);
    let before = steps_of_a_job(&manager);
    thread::scope(|scope| {
        for _ in 0..CROWD {
            scope.spawn(|| {
                let pool = manager.allocate_pool();
                let descriptor = pool.get(Becomes(0));
                all_here.wait();
                pool.free(descriptor);
            });
        }
    });
    assert_eq!(steps_of_a_job(&manager), before);
}
