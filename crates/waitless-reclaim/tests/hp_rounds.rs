//! Writers that come back to the boxes that they have left an old value in.
#![cfg(not(any(waitless_loom, miri)))]

mod hp_support;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;
use std::{mem, thread};

use hp_support::{BOTH, alone};
use waitless_reclaim::hp::{self, AtomicBox};
use waitless_testkit::{Drops, Tracked, forget};

/// Nothing calls `reclaim` at the end: a value must not outlast both its box and the visits to that.
#[test]
fn boxes_that_are_dropped_during_visits_drop_each_value_once() {
    const BOXES: usize = 150;
    const WRITERS: usize = 3;
    alone(BOTH, || {
        for run in 0..10 {
            let drops = Drops::new();
            let fresh = |at| Arc::new(AtomicBox::new(drops.track(at)));
            let boxes: Vec<_> = (0..BOXES).map(|at| Mutex::new(fresh(at))).collect();
            let writing = AtomicUsize::new(WRITERS);
            let write = |seed| {
                let mut random = fastrand::Rng::with_seed(seed);
                for _ in 0..1000 {
                    let at = random.usize(..BOXES);
                    let shared = boxes[at].lock().unwrap().clone();
                    // Several guards at once leave more than one visit drops.
                    let old = [(); 5].map(|()| shared.swap(drops.track(at)));
                    assert!(old.iter().all(|old| ***old == at));
                    // Only the box's drop can end a value whose guard is forgotten.
                    old.into_iter().take(usize::from(at < 10)).for_each(forget);
                }
            };
            let replace = |reclaims: bool| {
                for at in (0..BOXES).cycle().take_while(|_| writing.load(Relaxed) > 0) {
                    let old = mem::replace(&mut *boxes[at].lock().unwrap(), fresh(at));
                    drop(old);
                    (reclaims && at == 0).then(hp::reclaim);
                    thread::yield_now();
                }
            };
            thread::scope(|scope| {
                let (write, replace) = (&write, &replace);
                let writers: Vec<_> = (0..WRITERS)
                    .map(|n| scope.spawn(move || write((run * WRITERS + n) as u64)))
                    .collect();
                let others = [false, run % 2 == 1].map(|it| scope.spawn(move || replace(it)));
                let ends: Vec<_> = writers
                    .into_iter()
                    .map(|writer| (writer.join(), writing.fetch_sub(1, Relaxed)).0)
                    .collect();
                others.into_iter().for_each(|other| other.join().unwrap());
                ends.into_iter().for_each(Result::unwrap);
            });
            drop(boxes);
            drops.assert_all_dropped();
        }
    });
}

struct Link {
    _tracked: Tracked,
    _owns: Option<Arc<AtomicBox<Link>>>,
}

fn link(drops: Drops, owns: Option<&Arc<AtomicBox<Link>>>) -> Link {
    Link { _tracked: drops.track(0), _owns: owns.cloned() }
}

/// The guard of a lookup, unlike that of a write, leaves the old value in the box when it ends.
fn store_past_a_reader(shared: &AtomicBox<Link>, new: Link) -> hp::Guard<'_, Link> {
    (shared.load(), shared.store(new)).0
}

/// Leaves a box that only one of its own old values owns.
fn leave_cycle(drops: Drops, forget_a_guard: bool) {
    let shared = Arc::new(AtomicBox::new(link(drops, None)));
    let first = store_past_a_reader(&shared, link(drops, Some(&shared)));
    let _second = store_past_a_reader(&shared, link(drops, None));
    if forget_a_guard {
        mem::forget(first);
    }
}

#[test]
fn another_threads_round_keeps_no_value_of_a_box_that_is_dropped_during_reclaim() {
    alone(BOTH, || {
        let drops = Drops::new();
        // Take a seat first, so as not to inherit the other thread's.
        hp::reclaim();
        thread::spawn(move || leave_cycle(drops, true)).join().unwrap();
        hp::reclaim();
        drops.assert_all_dropped();
    });
}

#[test]
fn visits_go_on_after_guards_have_filled_the_round() {
    alone(BOTH, || {
        let drops = Drops::new();
        let boxes: Vec<_> = (0..1100).map(|_| AtomicBox::new(link(drops, None))).collect();
        drop(
            boxes
                .iter()
                .map(|each| store_past_a_reader(each, link(drops, None)))
                .collect::<Vec<_>>(),
        );
        drop(boxes);
        (0..5000).for_each(|_| leave_cycle(drops, false));
        assert!(drops.live() < 300, "{} values are alive", drops.live());
        hp::reclaim();
        drops.assert_all_dropped();
    });
}

/// A value whose destructor counts itself, and waits there if it is the first.
struct Slow(Arc<(AtomicUsize, Barrier)>);

impl Drop for Slow {
    fn drop(&mut self) {
        if self.0.0.fetch_add(1, Relaxed) == 0 {
            (0..2).for_each(|_| _ = self.0.1.wait());
        }
    }
}

/// Another thread leaves `old` values in a box, and then does what `visits` it. The box is dropped while
/// that thread is in the first destructor.
fn drop_beside_a_slow_visitor(old: usize, visits: fn(&dyn Fn() -> bool)) {
    let shared = Arc::new((AtomicUsize::new(0), Barrier::new(2)));
    let (dropped, gate) = &*shared;
    let current = Arc::new(AtomicBox::new(Slow(shared.clone())));
    thread::scope(|scope| {
        let (borrowed, shared) = (current.clone(), &shared);
        scope.spawn(move || {
            let store = |_| {
                // A writer this slow keeps to the bin that it comes back to.
                thread::sleep(Duration::from_micros(200));
                (borrowed.load(), borrowed.store(Slow(shared.clone()))).0
            };
            drop((0..old).map(store).collect::<Vec<_>>());
            drop(borrowed);
            visits(&|| dropped.load(Relaxed) > 0);
        });
        gate.wait();
        drop(current);
        let begun = dropped.load(Relaxed);
        gate.wait();
        assert_eq!(begun, old + 1);
    });
    assert_eq!(dropped.load(Relaxed), old + 1);
}

#[test]
fn a_box_drops_what_a_stalled_reclaim_has_not_begun_to() {
    alone(BOTH, || drop_beside_a_slow_visitor(1000, |_| hp::reclaim()));
}

#[test]
fn a_box_drops_what_a_stalled_writer_came_back_for() {
    alone(BOTH, || {
        drop_beside_a_slow_visitor(3, |has_come_back| {
            while !has_come_back() {
                let other = AtomicBox::new(String::new());
                drop((other.load(), other.store(String::new())));
            }
        });
    });
}
