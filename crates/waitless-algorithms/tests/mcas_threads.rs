//! Multi-word compare-and-swap on free-running threads.

#![cfg(not(waitless_loom))]

use std::sync::LazyLock;
use std::thread;

use waitless_algorithms::mcas::{self, Cell, Mcas, Words};
use waitless_reclaim::hp;
use waitless_testkit::{Drops, Rng, seed};

const THREADS: u64 = 4;
const ROUNDS: u64 = if cfg!(debug_assertions) { 4_000 } else { 200_000 };

/// Runs `round` [`ROUNDS`] times on each thread. In a build that can force the slow path, each thread
/// takes it for about half of them.
fn race(round: impl Fn(u64, &mut Rng) + Sync) {
    let run = |id| {
        let mut rng = Rng::with_seed(seed() ^ id);
        for _ in 0..ROUNDS {
            #[cfg(waitless_sched)]
            waitless_reclaim::sync::force_slow_path(rng.bool());
            round(id, &mut rng);
        }
        #[cfg(waitless_sched)]
        assert!(waitless_reclaim::sync::slow_paths() > 0);
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|id| scope.spawn(move || run(id))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

/// Adds one to each word, and checks that they are all equal.
fn increment(words: &Words) {
    let changed = mcas::update(words, |values| {
        assert!(values.iter().all(|&value| value == values[0]), "torn: {values:?}");
        values.fill(values[0] + 1);
        true
    });
    assert_eq!(changed, Ok(true));
}

fn reclaim_until(done: impl Fn() -> bool) {
    let start = std::time::Instant::now();
    while !done() {
        assert!(start.elapsed().as_secs() < 30, "some value was never dropped");
        hp::reclaim();
        thread::yield_now();
    }
}

#[test]
fn every_snapshot_of_shuffled_words_is_a_permutation() {
    let words = Words::try_from_iter(0..12).unwrap();
    race(|id, rng| {
        if id == 0 {
            let mut values = words.snapshot();
            values.sort_unstable();
            return assert!(values.into_iter().eq(0..12));
        }
        let mut chosen: Vec<_> = words.iter().collect();
        rng.shuffle(&mut chosen);
        chosen.truncate(rng.usize(2..=12));
        let mut operation = Mcas::new();
        let values: Vec<_> = chosen.iter().map(|word| word.load()).collect();
        for (index, word) in chosen.iter().enumerate() {
            operation.add(word, values[index], values[(index + 1) % values.len()]).unwrap();
        }
        operation.execute();
    });
}

#[test]
fn an_operation_never_fails_while_its_rows_match() {
    let (own, shared) = (Words::new(THREADS as usize), Words::new(2));
    race(|id, rng| {
        let (mine, first) = (&own[id as usize], rng.usize(..2));
        let mut operation = Mcas::new();
        operation.add(&shared[first], 0, 0).unwrap();
        operation.add(mine, mine.load(), mine.load() + 1).unwrap();
        operation.add(&shared[1 - first], 0, 0).unwrap();
        assert_eq!(operation.try_execute(), Ok(()));
        shared[0].store(0);
        assert_eq!(shared[1].compare_exchange(0, 0), Ok(0));
    });
    assert_eq!(own.snapshot(), [ROUNDS; THREADS as usize]);
}

#[test]
fn single_word_writes_beside_operations_lose_nothing() {
    let (words, swept) = (Words::new(2), Words::new(1));
    race(|id, _| match id {
        0 => {
            let mut seen = words[0].load();
            while let Err(found) = words[0].compare_exchange(seen, seen + 1) {
                assert_ne!(found, seen);
                seen = found;
            }
        }
        1 => swept[0].store(swept[0].load() + words[0].swap(0)),
        _ => {
            let both = |values: &mut [u64]| {
                values.iter_mut().for_each(|value| *value += 1);
                true
            };
            assert_eq!(mcas::update(&words, both), Ok(true));
        }
    });
    assert_eq!((words[0].load() + swept[0].load(), words[1].load()), (3 * ROUNDS, 2 * ROUNDS));
}

#[test]
fn cells_keep_in_step_with_a_word_and_drop_each_value_once() {
    let drops = Drops::new();
    let (cells, version) = ([0, 0].map(|zero| Cell::new(drops.track(zero))), Words::new(1));
    race(|_, _| {
        loop {
            let (seen, number) = (cells.each_ref().map(Cell::load), version[0].load());
            let mut operation = Mcas::new();
            operation.replace(&seen[0], drops.track(number + 1)).unwrap();
            operation.add(&version[0], number, number + 1).unwrap();
            operation.replace(&seen[1], drops.track(number + 1)).unwrap();
            if operation.execute() {
                break assert_eq!([**seen[0], **seen[1]], [number; 2]);
            }
        }
    });
    assert_eq!(version[0].load(), THREADS * ROUNDS);
    drop(cells);
    reclaim_until(|| drops.live() == 0);
}

#[test]
fn words_and_cells_may_be_dropped_as_soon_as_their_operation_returns() {
    let (drops, shared) = (Drops::new(), Words::new(1));
    race(|_, rng| {
        // A large array is freed without waiting for a batch.
        let words = Words::new(if rng.u8(..16) == 0 { 2048 } else { 1 });
        let cell = Cell::new(drops.track(0));
        let seen = cell.load();
        let mut operation = Mcas::new();
        operation.add(&shared[0], 0, 0).unwrap();
        operation.add(&words[0], 0, 1).unwrap();
        operation.replace(&seen, drops.track(1)).unwrap();
        assert!(operation.execute());
        assert_eq!((words[0].load(), **cell.load()), (1, 1));
    });
    reclaim_until(|| drops.live() == 0);
}

#[test]
fn the_drop_of_a_value_may_run_operations() {
    static COUNTS: LazyLock<Words> = LazyLock::new(|| Words::new(2));
    static LAST: LazyLock<Cell<String>> = LazyLock::new(Cell::default);
    struct Busy;
    impl Drop for Busy {
        fn drop(&mut self) {
            LAST.store(LAST.load().len().to_string());
            increment(&COUNTS);
        }
    }

    // The thread sanitizer cannot see how a `LazyLock` synchronises.
    assert_eq!((COUNTS[0].load(), LAST.load().len()), (0, 0));
    let cell = Cell::new(Busy);
    race(|_, rng| {
        if rng.bool() {
            return cell.store(Busy);
        }
        let seen = cell.load();
        let mut operation = Mcas::new();
        operation.replace(&seen, Busy).unwrap();
        operation.execute();
    });
    drop(cell);
    reclaim_until(|| COUNTS.snapshot() == [THREADS * ROUNDS + 1; 2]);
}

#[test]
fn thread_local_destructors_may_run_operations() {
    static COUNTS: LazyLock<Words> = LazyLock::new(|| Words::new(3));
    struct AtExit;
    impl Drop for AtExit {
        fn drop(&mut self) {
            let cell = Cell::new(1);
            cell.store(2);
            assert_eq!(*cell.load(), 2);
            increment(&COUNTS);
        }
    }
    thread_local! {
        static EARLY: AtExit = const { AtExit };
        static LATE: AtExit = const { AtExit };
    }

    assert_eq!(COUNTS[0].load(), 0);
    for _ in 0..25 {
        let life = |kind: u8| {
            #[cfg(waitless_sched)]
            waitless_reclaim::sync::force_slow_path(kind >= 2);
            EARLY.with(|_| ());
            // The other threads first use the library as they exit.
            if kind.is_multiple_of(2) {
                increment(&COUNTS);
            }
            LATE.with(|_| ());
        };
        for thread in [0, 1, 2, 3].map(|kind| thread::spawn(move || life(kind))) {
            thread.join().unwrap();
        }
    }
    assert_eq!(COUNTS.snapshot(), [250; 3]);
}
