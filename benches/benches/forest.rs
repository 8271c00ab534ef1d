//! Allocation in the forest beside `Box::new` with its drop. The forest's time includes its upkeep:
//! each thread advances and recycles as it goes.

use std::hint::black_box;

use waitless::storage::forest::{GcPoolForest, Hint};
use waitless_benches::{Suite, Work, on_threads};

type Lock = [u64; 4];

const PER_THREAD: u64 = 1 << 19;
const PER_ADVANCE: u64 = 1 << 14;

fn fill<const PER_GUARD: u64>(forest: &GcPoolForest<Lock>) {
    let (handle, mut hint) = (forest.register(), Hint::new());
    for start in (0..PER_THREAD).step_by(PER_ADVANCE as usize) {
        // It is refused while a descheduled thread's guard has the ring full.
        while forest.advance(Some(u64::MAX), start).is_err() {
            std::thread::yield_now();
        }
        for first in (start..start + PER_ADVANCE).step_by(PER_GUARD as usize) {
            let guard = handle.pin();
            for value in first..first + PER_GUARD {
                black_box(guard.allocate(&mut hint, [value; 4]).expect("the generation has room"));
            }
        }
    }
}

fn row<const PER_GUARD: u64>(suite: &mut Suite, threads: usize) {
    let forest = GcPoolForest::builder("bench").desired_generations(2).build().expect("valid");
    let label = format!("allocate 32 bytes, {PER_GUARD} per guard, {threads} threads");
    let boxes = |_| (0..PER_THREAD).for_each(|value| drop(black_box(Box::<Lock>::new([value; 4]))));
    suite
        .row(label, Work::Ops(PER_THREAD * threads as u64))
        .with("waitless", || {
            let time = on_threads(threads, |_| fill::<PER_GUARD>(&forest));
            assert!(forest.counts().allocated as u64 >= PER_ADVANCE);
            time
        })
        .with("Box", || on_threads(threads, boxes))
        .run();
}

fn main() {
    let mut suite = Suite::new("forest");
    for threads in [1, 2] {
        row::<256>(&mut suite, threads);
        row::<1>(&mut suite, threads);
    }
    suite.mean_of_rows("Allocating in the forest, against `Box`", "allocate");
    suite.finish();
}
