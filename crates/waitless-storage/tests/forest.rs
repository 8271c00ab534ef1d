//! The forest's rules, one at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use waitless_storage::error::Code;
use waitless_storage::forest::{AtomicGcPtr, Builder, GcPoolForest, GcPtr, Hint, Shortage};
use waitless_testkit::{CountingAllocator, Drops, Tracked};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// A ring of four generations, each of two segments of three values.
fn small<T>() -> Builder<T> {
    let builder = GcPoolForest::builder("small").segment_len(3).max_segments(2);
    builder.max_generations(4).desired_generations(2)
}

fn put<T>(forest: &GcPoolForest<T>, hint: &mut Hint, value: T) -> GcPtr {
    forest.register().pin().allocate(hint, value).unwrap()
}

fn get<T: Copy>(forest: &GcPoolForest<T>, pointer: GcPtr) -> Option<T> {
    forest.register().pin().resolve(pointer).copied()
}

#[test]
fn the_mark_and_count_matter_to_an_exchange_but_not_to_resolve() {
    let forest = small().build().unwrap();
    let plain = put(&forest, &mut Hint::new(), 7);
    let tagged = plain.with_mark(true).with_aba(255);
    assert_eq!((tagged.is_marked(), tagged.aba(), tagged.address()), (true, 255, plain.address()));
    assert_eq!(tagged.next_aba().with_mark(false), plain);
    assert_eq!((get(&forest, tagged), get(&forest, GcPtr::NULL)), (Some(7), None));
    assert!(GcPtr::NULL.with_mark(true).is_null() && !plain.is_null());
    let cell = AtomicGcPtr::new(tagged);
    assert_eq!(cell.compare_exchange(plain, GcPtr::NULL, SeqCst, SeqCst), Err(tagged));
    assert_eq!(cell.compare_exchange(tagged, plain, SeqCst, SeqCst), Ok(tagged));
    assert_eq!((size_of_val(&cell), size_of_val(&plain)), (8, 8));
}

#[test]
fn foreign_and_forged_pointers_and_foreign_hints_reach_nothing() {
    let (ours, theirs) = (small().build().unwrap(), small().build().unwrap());
    let mut hint = Hint::new();
    let (a, b) = (put(&ours, &mut hint, 1), put(&theirs, &mut hint, 2));
    assert_eq!((get(&ours, a), get(&theirs, b)), (Some(1), Some(2)));
    assert_eq!((get(&ours, b), get(&theirs, a)), (None, None));
    let guard = ours.register().pin();
    let near = a.to_bits().saturating_sub(200)..a.to_bits() + 200;
    for forged in near.chain([u64::MAX]).map(GcPtr::from_bits).filter(|&forged| forged != a) {
        assert!(guard.resolve(forged).is_none() && !guard.deallocate(forged));
    }
}

#[test]
fn a_reference_outlasts_deallocation_and_a_wrong_mark() {
    let (forest, drops) = (small().build().unwrap(), Drops::new());
    let pointer = put(&forest, &mut Hint::new(), drops.track(5));
    let guard = forest.register().pin();
    let value = guard.resolve(pointer).unwrap();
    assert!(guard.deallocate(pointer) && !guard.deallocate(pointer));
    assert!(guard.resolve(pointer).is_none());
    assert_eq!((forest.counts().allocated, forest.counts().deallocated), (1, 1));
    for lsn in 1..4 {
        assert_eq!(forest.advance(Some(u64::MAX), lsn).unwrap(), lsn);
    }
    let stall = || assert_eq!(forest.advance(Some(u64::MAX), 9).unwrap_err().code(), Code::BUSY);
    stall();
    let ((), usage) = ALLOCATOR.measure_thread(|| (0..200).for_each(|_| stall()));
    assert_eq!((usage.live, **value, forest.counts().retired_generations), (0, 5, 3));
    drop(guard);
    forest.advance(Some(u64::MAX), 9).unwrap();
    drops.assert_all_dropped();
}

#[test]
fn the_lsns_decide_what_is_retired_and_recycled() {
    let forest = small::<u8>().first_lsn(5).build().unwrap();
    for lsn in [10, 20, 15] {
        forest.advance(None, lsn).unwrap();
    }
    assert_eq!([0, 3, 4].map(|number| forest.epoch(number)), [Some(5), Some(20), None]);
    for mark in [None, Some(9)] {
        let message = forest.advance(mark, 40).unwrap_err().to_string();
        assert!(message.contains("\"small\" is full"), "{message}");
    }
    assert_eq!((forest.retire(20, None), forest.retire(21, Some(40))), (0, 2));
    assert_eq!(forest.counts().recycled_generations, 0, "as many as desired were left");
    assert_eq!((forest.retire(u64::MAX, None), forest.retire(u64::MAX, None)), (1, 0));
    let counts = forest.counts();
    assert_eq!((counts.head, counts.tail, counts.retired_generations), (3, 4, 0));

    forest.set_desired_generations(3).unwrap();
    for lsn in [50, 60, 70] {
        forest.advance(Some(u64::MAX), lsn).unwrap();
    }
    assert_eq!((forest.counts().active_generations, forest.counts().recycled_generations), (3, 1));
    assert_eq!(forest.retire(71, Some(80)), 1);
    assert_eq!((forest.epoch(7), forest.counts().recycled_generations), (Some(80), 2));
}

#[test]
fn a_full_generation_hands_the_value_back() {
    let (forest, mut hint) = (small().initial_segments(0).build().unwrap(), Hint::new());
    assert_eq!((forest.preallocate(usize::MAX).unwrap(), forest.counts().ready_segments), (2, 2));
    (0..6).for_each(|value| _ = put(&forest, &mut hint, value));
    let failure = forest.register().pin().allocate(&mut hint, 6).unwrap_err();
    assert_eq!((failure.value, failure.error.code()), (6, Code::BUSY));
}

#[test]
fn the_callback_may_use_the_forest() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&calls);
    let forest = small().on_wakeup(move |forest, shortage| {
        log.lock().unwrap().push(shortage);
        if shortage == Shortage::Generation {
            assert!(forest.register().pin().allocate(&mut Hint::new(), 0).is_err());
            forest.advance(None, forest.counts().tail).unwrap();
        }
    });
    let (forest, mut hint) = (forest.build().unwrap(), Hint::new());
    let pointers: Vec<_> = (0..7).map(|value| put(&forest, &mut hint, value)).collect();
    assert!(pointers.iter().map(|&pointer| get(&forest, pointer).unwrap()).eq(0..7));
    assert_eq!(*calls.lock().unwrap(), [Shortage::Segments, Shortage::Generation]);
}

#[test]
fn memory_is_flat_and_old_pointers_stay_dead_while_the_ring_wraps_1000_times() {
    let (forest, mut hint) = (small().build().unwrap(), Hint::new());
    let (handle, first) = (forest.register(), put(&forest, &mut hint, Box::new(0)));
    let mut wrap = |times: u64| {
        for lsn in 0..4 * times {
            forest.advance(Some(u64::MAX), lsn).unwrap();
            let guard = handle.pin();
            for value in 0..4 {
                let pointer = guard.allocate(&mut hint, Box::new(value)).unwrap();
                assert_eq!(guard.resolve(pointer), Some(&Box::new(value)));
            }
            assert!(lsn == 0 || guard.resolve(first).is_none());
        }
    };
    wrap(10);
    let ((), usage) = ALLOCATOR.measure_thread(|| wrap(1000));
    assert!(usage.peak < 32 << 10, "{usage:?}");
    assert_eq!(forest.counts().recycled_generations, 4039);
}

#[test]
fn a_forgotten_guard_and_a_panicking_drop_lose_no_value() {
    struct Bomb(Tracked<bool>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!*self.0, "planted");
        }
    }
    let (forest, drops) = (small().build().unwrap(), Drops::new());
    let fill = || {
        let mut hint = Hint::new();
        (0..6).for_each(|at| _ = put(&forest, &mut hint, Bomb(drops.track(at == 1))));
        forest.advance(None, 0).unwrap();
    };
    fill();
    assert!(catch_unwind(AssertUnwindSafe(|| forest.retire(u64::MAX, Some(0)))).is_err());
    assert_eq!((drops.live(), forest.counts().retired_generations), (0, 0));
    fill();
    std::mem::forget(forest.register().pin());
    assert_eq!((forest.retire(u64::MAX, None), drops.live()), (1, 6));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(forest))).is_err());
    drops.assert_all_dropped();
}

#[test]
fn values_may_be_empty_or_over_aligned() {
    #[repr(align(4096))]
    struct Page(u8);
    let (pages, units) = (small().build().unwrap(), small().build().unwrap());
    let (mut hint, guard) = (Hint::new(), pages.register().pin());
    for at in 0..6 {
        let page = guard.resolve(put(&pages, &mut hint, Page(at))).unwrap();
        assert_eq!((page.0, std::ptr::from_ref(page).addr() % 4096), (at, 0));
    }
    let (a, b) = (put(&units, &mut hint, ()), put(&units, &mut hint, ()));
    assert!(a != b && get(&units, b).is_some());
}

#[test]
fn bad_settings_are_named() {
    for (builder, name) in [
        (small::<u8>().segment_len(0), "segment_len"),
        (small().segment_len((1 << 23) + 1), "segment_len"),
        (small().max_segments(usize::MAX), "max_segments"),
        (small().initial_segments(3), "initial_segments"),
        (small().max_generations(1), "max_generations"),
        (small().desired_generations(5), "desired_generations"),
    ] {
        let error = builder.build().unwrap_err();
        assert!(error.code() == Code::BAD_ARGUMENT && error.to_string().contains(name), "{error}");
    }
    assert!(small::<u8>().build().unwrap().set_desired_generations(0).is_err());
}

#[test]
fn a_transaction_that_begins_just_before_an_advance_keeps_its_values() {
    let forest = small().build().unwrap();
    let (now, begin) = (100, 101);
    let pointer = put(&forest, &mut Hint::new(), 7);
    forest.advance(None, now).unwrap();
    assert_eq!((forest.retire(begin, None), get(&forest, pointer)), (0, Some(7)));
    forest.advance(None, begin).unwrap();
    assert_eq!((forest.retire(begin, None), forest.retire(begin + 1, None)), (0, 1));
}

#[test]
fn one_reading_of_the_log_may_serve_advance_and_retire() {
    let forest = small().build().unwrap();
    for now in [100, 200, 300] {
        let (begin, pointer) = (now + 1, put(&forest, &mut Hint::new(), 7));
        forest.advance(None, now).unwrap();
        forest.retire(begin, Some(now));
        assert_eq!(get(&forest, pointer), Some(7));
    }
    assert_eq!(forest.counts().head, 2);
}

/// The other thread read the log before the transaction began, and stalled through two advances.
#[test]
fn an_lsn_that_a_stalled_thread_read_long_ago_retires_nothing() {
    let (forest, turn) = (small().max_generations(8).build().unwrap(), std::sync::Barrier::new(2));
    std::thread::scope(|scope| {
        let stalled = scope.spawn(|| {
            forest.advance(None, 50).unwrap();
            (turn.wait(), turn.wait(), forest.advance(None, 100).unwrap())
        });
        turn.wait();
        let (begin, pointer) = (101, put(&forest, &mut Hint::new(), 7));
        forest.advance(None, 100).unwrap();
        turn.wait();
        stalled.join().unwrap();
        assert_eq!((forest.retire(begin, None), get(&forest, pointer)), (1, Some(7)));
    });
}

#[test]
fn advance_with_reads_the_log_once_no_more_can_be_allocated() {
    let (forest, mut lsns) = (small::<u8>().build().unwrap(), [100, 105].into_iter());
    forest.advance_with(None, || lsns.next().unwrap()).unwrap();
    assert_eq!(
        (forest.epoch(1), forest.retire(105, None), forest.retire(106, None)),
        (Some(100), 0, 1)
    );
}

#[test]
fn upkeep_goes_on_if_each_call_has_a_thread_of_its_own() {
    let forest = small::<u8>().max_generations(6).build().unwrap();
    for lsn in 1..50 {
        std::thread::scope(|scope| {
            scope.spawn(|| forest.advance(Some(lsn), lsn).unwrap()).join().unwrap()
        });
    }
}

#[test]
fn a_guard_that_is_refreshed_holds_nothing_back() {
    let (forest, mut hint) = (small().build().unwrap(), Hint::new());
    let handle = forest.register();
    let mut guard = handle.pin();
    for lsn in 1..100 {
        guard.allocate(&mut hint, lsn).unwrap();
        guard.refresh();
        forest.advance(Some(u64::MAX), lsn).unwrap();
    }
}

#[test]
fn upkeep_goes_on_while_the_log_stands_still() {
    let forest = small().build().unwrap();
    let pointer = put(&forest, &mut Hint::new(), 7);
    (0..20).for_each(|_| _ = forest.advance(Some(100), 100).unwrap());
    assert_eq!((get(&forest, pointer), forest.counts().active_generations), (Some(7), 4));
    forest.advance(Some(101), 101).unwrap();
    assert_eq!(get(&forest, pointer), None);
}
