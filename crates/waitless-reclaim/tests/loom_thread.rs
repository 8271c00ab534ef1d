//! Seats and what is kept for them, under loom.
#![cfg(waitless_loom)]

use std::sync::Arc;

use loom::thread;
use waitless_reclaim::sync::UnsafeCell;
use waitless_reclaim::thread::{PerThread, Thread};

/// A count that only the seat's holder writes. Loom reports any access that is not ordered.
#[derive(Default)]
struct Uses(UnsafeCell<usize>);

// SAFETY: that is what these tests check.
unsafe impl Sync for Uses {}

impl Uses {
    fn get(&self) -> usize {
        // SAFETY: loom checks it.
        self.0.with(|uses| unsafe { *uses })
    }

    fn add(&self) {
        // SAFETY: loom checks it.
        self.0.with_mut(|uses| unsafe { *uses += 1 });
    }
}

/// Loom would order two threads that race to make a static, so this takes a seat first.
fn table() -> Arc<PerThread<Uses>> {
    Thread::with(|_| Arc::default())
}

#[test]
fn a_seat_passes_on_what_its_last_holder_wrote() {
    loom::model(|| {
        let table = table();
        let holder = |table: Arc<PerThread<Uses>>| {
            thread::spawn(move || {
                Thread::with(|me| table.mine(me).add());
                Thread::exit();
            })
        };
        [table.clone(), table.clone()].map(holder).into_iter().for_each(|it| it.join().unwrap());
        assert_eq!(table.iter().map(Uses::get).sum::<usize>(), 2);
    });
}

#[test]
fn an_entry_is_whole_when_another_thread_finds_it() {
    loom::model(|| {
        let table = table();
        let (shared, seat) = (table.clone(), Thread::with(Thread::index));
        let reader = thread::spawn(move || shared.get(seat).map(Uses::get));
        Thread::with(|me| table.mine(me));
        assert!(matches!(reader.join().unwrap(), None | Some(0)));
    });
}

#[test]
fn an_entry_that_joins_an_existing_row_is_whole() {
    loom::model(|| {
        let table = table();
        Thread::with(|me| table.mine(me));
        let (first, second) = (table.clone(), table.clone());
        let maker = thread::spawn(move || Thread::with(|me| first.mine(me).get()));
        let reader = thread::spawn(move || second.iter().map(Uses::get).sum());
        assert_eq!([maker, reader].map(|thread| thread.join().unwrap()), [0, 0]);
    });
}
