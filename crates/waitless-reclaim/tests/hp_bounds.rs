//! How much garbage a box keeps, who can free it, and what is left after a peak.
#![cfg(not(any(waitless_loom, waitless_sched, miri)))]

mod hp_support;

use std::cell::RefCell;
use std::hint::black_box;
use std::ptr::NonNull;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use hp_support::{BOTH, alone};
use waitless_reclaim::hp::{self, AtomicBox, Garbage, Hazard, Retired, parts};
use waitless_testkit::{CountingAllocator, Drops, Tracked, forget};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

const MIB: usize = 1 << 20;

/// Runs `work` on `count` threads, and then `then` while they are all alive and idle.
fn beside_idle<R>(count: usize, work: impl Fn() + Sync, then: impl FnOnce() -> R) -> R {
    struct Release<'a>(&'a Barrier);
    impl Drop for Release<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }
    let meet = Barrier::new(count + 1);
    thread::scope(|scope| {
        (0..count).for_each(|_| _ = scope.spawn(|| (work(), meet.wait(), meet.wait())));
        meet.wait();
        let _release = Release(&meet);
        then()
    })
}

/// Writes until something is left waiting, which a thread that is held up may take a while to do.
fn leave_garbage(cell: &AtomicBox<Tracked>, drops: Drops) {
    (0..5000).for_each(|n| cell.store(drops.track(n)));
    drop(cell.swap(drops.track(0)));
}

#[test]
fn large_values_do_not_pile_up_even_after_small_ones() {
    alone(BOTH, || {
        let cell = AtomicBox::new(Vec::new());
        for small in [0, 100_000, 100_007, 100_500] {
            (0..small).for_each(|_| cell.store(Vec::new()));
            let large = || (0..150).for_each(|n| cell.store(black_box(vec![n | 1_u8; MIB])));
            let peak = ALLOCATOR.measure_thread(large).1.peak as usize;
            assert!(peak < 40 * MIB, "{} MiB after {small} small values", peak / MIB);
        }
    });
}

#[test]
fn a_rare_writer_frees_at_once_and_a_busy_one_soon_after_it_slows() {
    let drops = Drops::new();
    let cell = AtomicBox::new(drops.track(0));
    let rarely = |_| {
        thread::sleep(Duration::from_micros(300));
        cell.store(drops.track(0));
        drops.live()
    };
    assert_eq!((0..20).map(rarely).max(), Some(1));
    (0..100_000).for_each(|n| cell.store(drops.track(n)));
    // A backlog goes at two or three values a write.
    assert_eq!((0..600).map(rarely).last(), Some(1));
}

#[test]
fn reclaim_reaches_the_garbage_of_idle_threads() {
    alone(BOTH, || {
        for everything in [false, true] {
            let drops = Drops::new();
            let cell = AtomicBox::new(drops.track(0));
            beside_idle(
                4,
                || leave_garbage(&cell, drops),
                || {
                    assert!(drops.live() > 1 && hp::waiting() == drops.live() - 1);
                    if everything {
                        hp::reclaim()
                    } else {
                        cell.reclaim()
                    }
                    assert_eq!((drops.live(), hp::waiting()), (1, 0));
                },
            );
        }
    });
}

#[test]
fn reclaim_reaches_a_thread_that_is_exiting_or_has_been_replaced() {
    struct Stall(&'static Barrier);
    impl Drop for Stall {
        fn drop(&mut self) {
            _ = (self.0.wait(), self.0.wait());
        }
    }
    thread_local!(static STALL: RefCell<Option<Stall>> = const { RefCell::new(None) });
    static MEET: Barrier = Barrier::new(2);
    alone(BOTH, || {
        let drops = Drops::new();
        let cell = AtomicBox::new(drops.track(0));
        let expect_none = || {
            assert!(drops.live() > 1);
            cell.reclaim();
            drops.live()
        };
        thread::scope(|scope| {
            scope.spawn(|| (leave_garbage(&cell, drops), STALL.set(Some(Stall(&MEET)))));
            MEET.wait();
            let live = expect_none();
            MEET.wait();
            assert_eq!(live, 1);
        });
        thread::scope(|scope| scope.spawn(|| leave_garbage(&cell, drops)).join().unwrap());
        assert_eq!(beside_idle(4, || drop(cell.load()), expect_none), 1);
    });
}

#[test]
fn a_dropped_box_has_dropped_every_value() {
    alone(BOTH, || {
        for by_value in [false, true] {
            let drops = Drops::new();
            let cell = std::sync::RwLock::new(Some(AtomicBox::new(drops.track(0))));
            let write = || leave_garbage(cell.read().unwrap().as_ref().unwrap(), drops);
            beside_idle(3, write, || {
                let cell = cell.write().unwrap().take().unwrap();
                if by_value {
                    drop(cell.into_inner())
                } else {
                    drop(cell)
                }
                drops.assert_all_dropped();
            });
        }
    });
}

#[test]
fn a_guard_that_is_never_read_again_may_be_dropped_after_its_box() {
    alone(BOTH, || {
        hp::reclaim();
        let drops = Drops::new();
        let cell = AtomicBox::new(drops.track(0));
        {
            let _old = [(); 20].map(|()| cell.swap(drops.track(1)));
            let _current = [(); 20].map(|()| cell.load());
            drop(cell);
            drops.assert_all_dropped();
            hp::reclaim();
            assert!(hp::waiting() > 0, "the counted nodes must outlive their guards");
        }
        hp::reclaim();
        assert_eq!(hp::waiting(), 0);
    });
}

#[test]
fn a_hard_limit_holds_across_writers() {
    for limit in [0, 1, 10, 100] {
        let drops = Drops::new();
        let cell = AtomicBox::with_garbage_limit(drops.track(0), limit);
        let garbage = Garbage::with_limit(limit);
        for threads in [1, 6, 1] {
            let write = || {
                for n in 0..10_000 {
                    cell.store(drops.track(n));
                    // SAFETY: nothing links to it.
                    unsafe { garbage.retire(Retired::boxed(Box::into_raw(Box::new(n)))) };
                }
            };
            beside_idle(threads, write, || {
                assert!(garbage.waiting() <= limit && drops.live() <= limit + 1, "limit {limit}");
            });
        }
    }
}

#[test]
fn a_guard_that_has_ended_keeps_nothing_past_a_hard_limit() {
    for limit in 1..5 {
        let drops = Drops::new();
        let cell = AtomicBox::with_garbage_limit(drops.track(0), limit);
        for n in 0..5000 {
            drop(cell.swap(drops.track(n)));
            assert!(drops.live() <= limit + 1, "{} live, with a limit of {limit}", drops.live());
        }
    }
}

#[test]
fn memory_comes_back_after_many_guards_hazards_and_boxes() {
    alone(&[false], || {
        let cell = AtomicBox::new(String::new());
        let settle = || (cell.store(String::new()), hp::reclaim());
        let peak = |count: usize| {
            let guards: Vec<_> = (0..count).map(|_| cell.swap(String::new())).collect();
            let bytes = vec![0_u8; count];
            let hazards: Vec<_> =
                bytes.iter().map(|byte| Hazard::publishing(NonNull::from(byte))).collect();
            let boxes: Vec<_> = (0..count).map(|_| AtomicBox::new(String::new())).collect();
            let hazard = hazards.into_iter().inspect(|_| black_box(())).last();
            boxes.iter().for_each(|each| each.store(String::new()));
            settle();
            drop(guards);
            // The last of each kind stays, and must not keep the room of the others.
            (hazard, boxes.into_iter().last())
        };
        drop(peak(20));
        settle();
        let (_stay, usage) = ALLOCATOR.measure_thread(|| (peak(200_000), settle()));
        assert!(usage.peak > 10 * MIB as isize && usage.live < 8 << 10, "{usage:?}");
    });
}

#[test]
fn a_hazard_beyond_the_seats_own_protects_and_may_end_on_another_thread() {
    alone(BOTH, || {
        let (drops, garbage) = (Drops::new(), Garbage::new());
        let protect = |n| {
            let object = NonNull::from(Box::leak(Box::new(drops.track(n))));
            let hazard = Hazard::publishing(object);
            // SAFETY: nothing links to it.
            unsafe { garbage.retire(Retired::boxed(object.as_ptr())) };
            hazard
        };
        let make = || (0..700).map(protect).collect::<Vec<_>>();
        let mut hazards = thread::scope(|scope| scope.spawn(make).join().unwrap());
        while !hazards.is_empty() {
            garbage.reclaim();
            assert_eq!(drops.live(), hazards.len());
            hazards.drain(..hazards.len().div_ceil(3));
        }
        garbage.reclaim();
        drops.assert_all_dropped();
    });
}

#[test]
fn a_busy_writer_reuses_memory_and_seldom_runs_a_barrier() {
    alone(&[false], || {
        let cell = AtomicBox::new(0_u64);
        let before = parts::barriers();
        let ((), usage) = ALLOCATOR.measure_thread(|| (0..200_000).for_each(|n| cell.store(n)));
        let barriers = parts::barriers() - before;
        assert!(usage.allocations < 50_000 && barriers < 50_000, "{usage:?}, {barriers} barriers");
    });
}

#[test]
fn destructors_that_write_to_one_box_after_another_do_not_recurse() {
    struct Next(Option<(&'static [AtomicBox<Next>], Tracked)>);
    impl Drop for Next {
        fn drop(&mut self) {
            if let Some(([next, ..], _)) = &self.0 {
                next.store(Next(None));
            }
        }
    }
    alone(&[false], || {
        let drops = Drops::new();
        let boxes = &*Vec::leak((0..2000).map(|_| AtomicBox::new(Next(None))).collect());
        forget(boxes);
        (0..2000).for_each(|n| boxes[n].store(Next(Some((&boxes[n + 1..], drops.track(0))))));
        let unravel = || (boxes[0].store(Next(None)), hp::reclaim());
        thread::Builder::new().stack_size(256 << 10).spawn(unravel).unwrap().join().unwrap();
        drops.assert_all_dropped();
    });
}

#[test]
fn a_node_is_reused_only_for_a_value_of_its_layout() {
    #[repr(align(32))]
    struct Aligned(#[expect(dead_code)] u8);

    let (plain, aligned) = (AtomicBox::new([0_u64; 7]), AtomicBox::new(Aligned(0)));
    for round in 0..20_000 {
        (0..round % 3).for_each(|_| plain.store([round; 7]));
        aligned.store(Aligned(0));
        assert!(std::ptr::from_ref(std::hint::black_box(&*aligned.load())).is_aligned());
    }
}
