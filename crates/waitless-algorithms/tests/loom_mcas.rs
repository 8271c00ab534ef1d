//! Multi-word compare-and-swap under loom. Readers are spawned last, since loom rarely delays a load
//! that comes before the store that it could see.
#![cfg(waitless_loom)]

use std::sync::Arc;

use loom::thread;
use waitless_algorithms::mcas::{self, Cell, Mcas, Words};
use waitless_reclaim::sync::force_slow_path;
use waitless_reclaim::{hp, rc};
use waitless_testkit::Drops;

fn change(words: &Words, from: u64, to: u64) -> bool {
    let mut operation = Mcas::new();
    words.iter().for_each(|word| operation.add(word, from, to).unwrap());
    operation.execute()
}

/// Loom would order two threads that race to make a static, so this makes them first.
fn words(len: usize) -> Arc<Words> {
    let words = Words::new(len);
    force_slow_path(true);
    assert!(change(&words, 0, 0));
    force_slow_path(false);
    hp::reclaim();
    Arc::new(words)
}

/// Runs `first`, on either path, against `second`, and gives `check` both results and the words.
fn race<R: 'static>(first: fn(&Words) -> R, second: fn(&Words) -> R, check: fn([R; 2], [u64; 2])) {
    for slow in [false, true] {
        loom::model(move || {
            let words = words(2);
            let shared = words.clone();
            let rival = thread::spawn(move || second(&shared));
            force_slow_path(slow);
            let results = [first(&words), rival.join().unwrap()];
            force_slow_path(false);
            check(results, [words[0].load(), words[1].load()]);
        });
    }
}

#[test]
fn one_of_two_operations_wins() {
    race(
        |words| change(words, 0, 1),
        |words| change(words, 0, 2),
        |won, values| {
            assert_ne!(won[0], won[1]);
            assert_eq!(values, [if won[0] { 1 } else { 2 }; 2]);
        },
    );
}

#[test]
fn a_reader_never_sees_half() {
    race(
        |words| change(words, 0, 1),
        |words| words[0].load() <= words[1].load(),
        |results, values| assert_eq!((results, values), ([true; 2], [1; 2])),
    );
}

#[test]
fn a_late_helper_changes_nothing_when_the_word_has_gone_back() {
    race(
        |words| change(words, 0, 1) && words[1].swap(0) == 1,
        |words| words[0].compare_exchange(2, 3).is_err(),
        |results, values| assert_eq!((results, values), ([true; 2], [1, 0])),
    );
}

/// It has one row, since loom needs the same order of addresses in every run.
#[test]
fn a_cell_is_read_while_it_is_replaced() {
    for (slow_writer, slow_reader) in [(false, false), (true, false), (false, true)] {
        loom::model(move || {
            drop(words(1));
            let drops = Drops::new();
            let cell = Arc::new(Cell::new(drops.track(0)));
            let shared = cell.clone();
            let reader = thread::spawn(move || {
                force_slow_path(slow_reader);
                let seen = shared.load();
                force_slow_path(false);
                assert!(**seen <= **shared.load());
            });
            let (seen, mut operation) = (cell.load(), Mcas::new());
            operation.replace(&seen, drops.track(1)).unwrap();
            force_slow_path(slow_writer);
            assert!(operation.execute());
            force_slow_path(false);
            drop(seen);
            hp::reclaim();
            reader.join().unwrap();
            hp::reclaim();
            assert_eq!((**cell.load(), drops.live()), (1, 1));
        });
    }
}

/// The reader must run first and last, so here it is the main thread.
#[test]
fn a_helper_hands_a_reader_its_guard() {
    loom::model(|| {
        drop(words(1));
        let cell = Cell::new(7);
        let helper = thread::spawn(|| rc::announcements().help(&()));
        force_slow_path(true);
        assert_eq!(*cell.load(), 7);
        force_slow_path(false);
        helper.join().unwrap();
    });
}

/// The second operation fills in the claim of the first again, unless the reader still watches it.
#[test]
fn a_claim_is_not_reused_under_a_reader() {
    loom::model(|| {
        let words = words(1);
        let shared = words.clone();
        let reader = thread::spawn(move || assert!(shared[0].load() <= shared[0].load()));
        assert!(change(&words, 0, 1) && change(&words, 1, 2));
        reader.join().unwrap();
    });
}

#[test]
fn a_snapshot_keeps_a_value_that_is_swapped_out() {
    for slow in [false, true] {
        loom::model(move || {
            drop(words(1));
            let drops = Drops::new();
            let cell = Arc::new(Cell::with_garbage_limit(drops.track(0), 0));
            let (shared, new) = (cell.clone(), drops.track(1));
            let writer = thread::spawn(move || {
                assert_eq!(**shared.swap(new), 0);
                shared.reclaim();
            });
            force_slow_path(slow);
            let seen = mcas::snapshot_of(&*cell);
            force_slow_path(false);
            assert!(**seen <= 1);
            writer.join().unwrap();
            // A failed attempt may have held the old value just when the writer looked.
            cell.reclaim();
            assert_eq!(drops.live() as u64, 2 - **seen);
        });
    }
}

#[test]
fn two_transactions_both_count() {
    loom::model(|| {
        let words = words(1);
        let shared = words.clone();
        let count = |words: &Words| {
            mcas::transact(|tx| tx.load(&words[0]).map(|n| tx.store(&words[0], n + 1)));
        };
        let rival = thread::spawn(move || count(&shared));
        count(&words);
        rival.join().unwrap();
        assert_eq!(words[0].load(), 2);
    });
}
