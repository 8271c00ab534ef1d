//! Updating an `AtomicBox`, and cloning and narrowing its guards.
#![cfg(not(waitless_loom))]

use std::thread;

use waitless_reclaim::hp::{AtomicBox, Guard, Mapped};
use waitless_testkit::Drops;

#[test]
fn each_update_replaces_another_value() {
    let drops = Drops::new();
    let cell = AtomicBox::new(drops.track(0));
    let update = |_| **cell.update(|old| drops.track(**old + 1));
    let mut replaced: Vec<u64> = thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(|| (0..2000).map(update).collect::<Vec<_>>()));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    replaced.sort_unstable();
    assert!(replaced.into_iter().eq(0..8000));
    drop(cell);
    drops.assert_all_dropped();
}

#[test]
fn an_update_that_is_overtaken_runs_again() {
    let (cell, mut seen) = (AtomicBox::new(0), vec![]);
    cell.update(|&old| {
        seen.push(old);
        (old == 0).then(|| cell.store(10));
        old + 1
    });
    assert_eq!((seen, *cell.load()), (vec![0, 10], 11));
}

#[test]
fn a_clone_or_a_part_keeps_the_whole_value() {
    let drops = Drops::new();
    let cell = AtomicBox::new(Some((drops.track(0), 7)));
    let first = cell.load();
    let pair = Guard::try_map(Guard::clone(&first), Option::as_ref).unwrap();
    let (number, whole) = (Mapped::map(pair, |pair| &pair.1), Guard::map(first, |it| it));
    cell.store(None);
    assert!(Guard::try_map(cell.load(), Option::as_ref).unwrap_err().is_none());
    drop(whole);
    cell.reclaim();
    assert_eq!((*number, drops.live()), (7, 1));
    thread::scope(|scope| scope.spawn(|| drop(number)).join().unwrap());
    cell.reclaim();
    drops.assert_all_dropped();
}
