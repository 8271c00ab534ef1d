//! `DynamicArray` under the adversarial scheduler.
#![cfg(waitless_sched)]

use std::sync::Mutex;

use waitless_containers::DynamicArray;
use waitless_containers::dynamic_array::Growth;
use waitless_testkit::{Drops, Scenario, Strategy, Tracked};

/// The mark of what is settled, the directory, the chunk and the element's flag.
const GET: u64 = 4;
/// The large directory, the length and the flag, and a load and an exchange for each of a directory and a chunk.
const PUSH: u64 = 3 + 2 * 2;
/// A push, the mark's load and store, 512 flags, and a lookup for each of the ten chunks that hold them.
const SETTLING: u64 = PUSH + 2 + 512 + 10 * 3;

struct State {
    array: DynamicArray<Tracked>,
    drops: Drops,
    /// The index and value of each push that has returned.
    finished: Mutex<Vec<(usize, u64)>>,
}

/// Threads that push onto `filled` elements. After each push, whatever the others are in the middle
/// of, `get` and `iter` must show exactly what was pushed.
fn pushes(name: &str, threads: usize, filled: usize) -> Scenario<State> {
    let setup = move || {
        let (array, drops) =
            (DynamicArray::with_growth(Growth::new(1, 2.0).unwrap()), Drops::new());
        (0..filled).for_each(|_| _ = array.push(drops.track(0)));
        State { array, drops, finished: Mutex::default() }
    };
    Scenario::new(name, setup)
        .threads(threads, move |State { array, drops, finished }, turn| {
            let value = turn.unique();
            let index = turn.op("push", || array.push(drops.track(value)));
            finished.lock().unwrap().push((index, value));

            let wanted = turn.rng().usize(index.saturating_sub(3)..index + 3);
            let due = finished.lock().unwrap().iter().any(|&(index, _)| index == wanted);
            let got = turn.op("get", || array.get(wanted).map(|value| **value));
            assert!(got.is_some() || !due, "a finished push is hidden from get");
            assert!(got.is_none() || got == array.get(wanted).map(|value| **value));

            let mut finished = finished.lock().unwrap();
            finished.sort_unstable();
            let mut seen = array.iter().skip(filled);
            for &(index, value) in &*finished {
                assert_eq!(array.get(index).map(|value| **value), Some(value));
                assert!(seen.any(|seen| **seen == value), "a finished push is hidden from iter");
            }
        })
        .stall(12)
        .burst(2)
        .bound_for("get", GET)
        .check(move |State { array, drops, finished }| {
            let len = filled + finished.into_inner().unwrap().len();
            assert_eq!((array.len(), array.iter().count()), (len, len));
            drop(array);
            drops.assert_all_dropped();
        })
}

#[test]
fn a_frozen_push_delays_nobody_and_hides_nothing() {
    pushes("DynamicArray, empty", 4, 0).bound(PUSH).run();
}

#[test]
fn nor_does_frozen_growth() {
    // Chunks end at 2^n - 1 elements, so the second push grows the array.
    pushes("DynamicArray, new chunk", 3, 14).bound(PUSH).run();
    // The eighth chunk also brings the large directory, and its first push settles.
    pushes("DynamicArray, new directory", 2, 126).bound(SETTLING).run();
}

/// One push in 128 also checks up to 512 flags.
#[test]
fn nor_does_a_push_that_settles() {
    let setup = || (0..638).collect::<DynamicArray<usize>>();
    Scenario::new("DynamicArray, settling", setup)
        .threads(2, |array, turn| {
            let index = turn.op("push", || array.push(usize::MAX));
            assert_eq!(turn.op("get", || array.get(index)), Some(&usize::MAX));
            let early = turn.rng().usize(500..638);
            assert_eq!(turn.op("get", || array.get(early)), Some(&early));
            assert!(turn.op("last", || array.last()).is_some_and(|&last| last == usize::MAX));
        })
        .strategies(&[Strategy::Harass, Strategy::Freeze])
        .bound_for("push", SETTLING)
        .bound_for("get", GET)
        // It steps over one gap for each other thread.
        .bound_for("last", 1 + GET * 2)
        .run();
}
