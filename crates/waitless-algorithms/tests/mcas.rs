//! What one thread sees of multi-word compare-and-swap.

#![cfg(not(waitless_loom))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use waitless_algorithms::mcas::{self, Cell, Error, Guard, Mcas, Mismatch, Rejected, Word, Words};
use waitless_reclaim::hp;
use waitless_testkit::{Drops, seeded};

/// Runs `test` on the fast path and, in a build that can force it, on the slow one.
fn on_each_path(test: impl Fn()) {
    test();
    #[cfg(waitless_sched)]
    {
        waitless_reclaim::sync::force_slow_path(true);
        test();
        waitless_reclaim::sync::force_slow_path(false);
    }
}

/// Another test's thread may be holding our garbage for the moment.
fn reclaim_until(done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < Duration::from_secs(30), "some value was never dropped");
        hp::reclaim();
        std::thread::yield_now();
    }
}

#[test]
fn any_number_of_rows_in_any_order_apply_together_or_name_the_one_that_differs() {
    on_each_path(|| {
        seeded(|rng| {
            for len in (0..=40).chain([1000, 5000]) {
                let arrays = [Words::new(len / 2), Words::new(len - len / 2)];
                let mut words: Vec<&Word> = arrays.iter().flatten().collect();
                rng.shuffle(&mut words);
                let (mut before, mut after, mut operation) = (vec![], vec![], Mcas::new());
                for word in &words {
                    let old = rng.u64(..=Word::MAX);
                    let new = [old, 0, Word::MAX, rng.u64(..=Word::MAX)][rng.usize(..4)];
                    word.store(old);
                    operation.add(word, old, new).unwrap();
                    before.push(old);
                    after.push(new);
                }
                assert_eq!((operation.len(), operation.is_empty()), (len, len == 0));
                for row in (0..len).rev().step_by(1 + len / 41 * 20) {
                    words[row].store(before[row] ^ 1);
                    assert_eq!(operation.try_execute().unwrap_err().row, row);
                    assert_eq!(words[row].swap(before[row]), before[row] ^ 1);
                    assert!(words.iter().map(|word| word.load()).eq(before.iter().copied()));
                }
                assert!(operation.execute());
                assert_eq!(mcas::snapshot(words.iter().copied()), after);
                assert_eq!(operation.execute(), before == after);
            }
        });
    });
}

#[test]
fn a_refused_row_leaves_the_operation_usable() {
    let words = Words::new(100);
    let mut operation = Mcas::with_capacity(usize::MAX);
    for (index, word) in words.iter().enumerate() {
        for bad in [1 << 62, 1 << 63, u64::MAX] {
            for refused in [operation.add(word, bad, 0), operation.add(word, 0, bad)] {
                assert!(matches!(refused, Err(Error::ReservedBit { value, .. }) if value == bad));
            }
        }
        operation.add(word, 0, 1).unwrap();
        for earlier in 0..=index {
            let refused = operation.add(&words[earlier], 0, 2);
            assert!(matches!(refused, Err(Error::Duplicate { row, .. }) if row == earlier));
        }
    }
    assert!(operation.execute());
    assert_eq!(words.snapshot(), [1; 100]);
    operation.clear();
    words.iter().rev().for_each(|word| operation.add(word, 1, 3).unwrap());
    assert!(operation.execute());
    assert_eq!(words.snapshot(), [3; 100]);
}

#[test]
fn a_single_word_stores_and_exchanges_and_refuses_reserved_bits() {
    on_each_path(|| {
        let words = Words::try_from_iter([Word::MAX]).unwrap();
        let word = &words[0];
        assert_eq!(word.compare_exchange(0, 1), Err(Word::MAX));
        assert_eq!(word.compare_exchange(Word::MAX, 1), Ok(Word::MAX));
        assert!(catch_unwind(AssertUnwindSafe(|| word.store(u64::MAX))).is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| word.compare_exchange(u64::MAX, 2))).is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| word.compare_exchange(1, 1 << 62))).is_err());
        assert_eq!(word.load(), 1);
    });
    assert!(matches!(Words::try_from_iter([0, 1 << 62]), Err(Error::ReservedBit { .. })));
}

#[test]
fn update_changes_nothing_unless_it_succeeds() {
    on_each_path(|| {
        let words = Words::try_from_iter([1, 2]).unwrap();
        let fill = |value, go| {
            move |values: &mut [u64]| {
                values.fill(value);
                go
            }
        };
        assert_eq!(mcas::update(&words, fill(9, false)), Ok(false));
        let reserved = mcas::update(&words, fill(u64::MAX, true));
        assert!(matches!(reserved, Err(Error::ReservedBit { .. })));
        let twice = mcas::update([&words[0], &words[0]], fill(9, true));
        assert!(matches!(twice, Err(Error::Duplicate { row: 0, .. })));
        assert!(catch_unwind(AssertUnwindSafe(|| mcas::update(&words, |_| panic!()))).is_err());
        assert_eq!(mcas::snapshot([&words[1], &words[0], &words[1]]), [2, 1, 2]);
        assert_eq!(mcas::update(&words, fill(9, true)), Ok(true));
        assert_eq!(words.snapshot(), [9, 9]);
    });
}

#[test]
fn cells_mix_with_words_and_every_value_is_dropped_once() {
    on_each_path(|| {
        let drops = Drops::new();
        let (cell, other, words) = (Cell::new(drops.track(1)), Cell::new("a"), Words::new(1));
        let (seen, other_seen) = (cell.load(), other.load());
        let mut operation = Mcas::new();
        operation.replace(&seen, drops.track(2)).unwrap();
        operation.compare(&other_seen).unwrap();
        operation.add(&words[0], 1, 2).unwrap();
        assert_eq!(*operation.replace(&seen, drops.track(3)).unwrap_err().value, 3);
        assert!(matches!(operation.compare(&seen), Err(Error::Duplicate { row: 0, .. })));
        assert_eq!(operation.try_execute().unwrap_err().row, 2);
        assert_eq!((**cell.load(), drops.live()), (1, 2));

        words[0].store(1);
        assert!(operation.execute());
        words[0].store(1);
        assert_eq!(operation.try_execute().unwrap_err().row, 0);
        operation.clear();
        hp::reclaim();
        assert_eq!((**seen, **cell.load(), drops.live()), (1, 2, 2));

        // An equal value is not the same value.
        other.store("a");
        let newer = cell.load();
        operation.replace(&newer, drops.track(4)).unwrap();
        operation.compare(&other_seen).unwrap();
        assert_eq!(operation.try_execute().unwrap_err().row, 1);
        drop(operation);
        assert_eq!(drops.live(), 2);
        drop((seen, newer));
        drop(cell);
        reclaim_until(|| drops.live() == 0);
    });
}

#[test]
fn values_may_be_zero_sized_or_over_aligned() {
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    #[repr(align(256))]
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, Relaxed);
        }
    }
    #[repr(align(4096))]
    struct Page(u8);

    let (nothing, page) = (Cell::new(Nothing), Cell::new(Page(0)));
    for round in 0..20 {
        let seen = (nothing.load(), page.load());
        assert!(std::ptr::from_ref(&*seen.0).addr().is_multiple_of(256));
        assert!(std::ptr::from_ref(&*seen.1).addr().is_multiple_of(4096));
        assert_eq!(seen.1.0, round);
        let (mut operation, mut stale) = (Mcas::new(), Mcas::new());
        operation.replace(&seen.0, Nothing).unwrap();
        operation.replace(&seen.1, Page(round + 1)).unwrap();
        stale.compare(&seen.0).unwrap();
        assert!(stale.execute() && operation.execute() && !stale.execute());
    }
    drop(nothing);
    reclaim_until(|| DROPPED.load(Relaxed) == 21);
}

#[test]
fn a_panicking_drop_loses_no_other_value() {
    struct Bomb(waitless_testkit::Tracked<bool>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!*self.0, "a planned panic");
        }
    }

    let drops = Drops::new();
    let bomb = |armed| Bomb(drops.track(armed));
    let cells = [true, false, true].map(|armed| Cell::new(bomb(armed)));
    let seen = cells.each_ref().map(Cell::load);
    let (mut winner, mut loser) = (Mcas::new(), Mcas::new());
    for (index, seen) in seen.iter().enumerate() {
        winner.replace(seen, bomb(index == 0)).unwrap();
        loser.replace(seen, bomb(index == 0)).unwrap();
    }
    assert!(winner.execute() && !loser.execute());
    assert!(catch_unwind(AssertUnwindSafe(|| loser.clear())).is_err());
    assert!(loser.is_empty() && loser.execute());
    drop((winner, loser));
    drop(seen);
    reclaim_until(|| drops.live() == 3);
    assert!(catch_unwind(AssertUnwindSafe(|| drop(cells))).is_err());
    drops.assert_all_dropped();
}

#[test]
fn the_types_cross_threads() {
    fn shared<T: Send + Sync>() {}
    fn sent<T: Send>() {}
    fn error<T: std::error::Error + Send + Sync + 'static>() {}
    shared::<(Word, Words, Cell<String>, Guard<'_, String>)>();
    sent::<Mcas<'_>>();
    error::<Error>();
    error::<Mismatch>();
    error::<Rejected<String>>();
}
