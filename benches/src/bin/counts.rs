//! The work behind `cargo xtask counts`, which runs this under callgrind.
//!
//! With no arguments, it prints the names of the maps on one line, and then a line for each row.
//! Given a map and a row, it does that row's calls inside [`counted`], and prints how many they were.

use std::env;
use std::hint::black_box;

use waitless_benches::jobs::bulk::Whole;
use waitless_benches::keys::Numbered;
use waitless_benches::maps::{Dashmap, Scc, Waitless};

const KEYS: u64 = 1_000;
/// How many times a row goes over the keys.
const PASSES: u64 = 20;
/// A row is the mean of this many maps, since each has a seed of its own.
const MAPS: usize = 32;

/// Callgrind counts only what runs inside the function of this name.
#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    black_box(work)();
    // Keeps the call above from becoming a jump, which would hide where this function ends.
    black_box(());
}

trait Hold: Whole {
    /// Runs `work` while the result of a lookup of `key` is held.
    fn holding(&self, key: &u64, work: impl FnOnce());
}

impl Hold for Waitless<u64> {
    fn holding(&self, key: &u64, work: impl FnOnce()) {
        let _held = self.get(key).expect("the key is present");
        work();
    }
}

impl Hold for Dashmap<u64> {
    fn holding(&self, key: &u64, work: impl FnOnce()) {
        let _held = self.get(key).expect("the key is present");
        work();
    }
}

impl Hold for Scc<u64> {
    fn holding(&self, key: &u64, work: impl FnOnce()) {
        self.read_sync(key, |_, _| work()).expect("the key is present");
    }
}

/// Looks up the keys numbered from `first`.
fn hits(map: &impl Whole, first: u64) -> u64 {
    counted(&mut || {
        for _ in 0..PASSES {
            for number in first..first + KEYS {
                assert!(map.read(&u64::numbered(number)) == Some(number));
            }
        }
    });
    PASSES * KEYS
}

/// Slides the keys along by `PASSES * KEYS`, from `first`: inserts the next and removes the oldest.
fn pass_through(map: &impl Whole, first: u64) {
    for oldest in first..first + PASSES * KEYS {
        map.write(u64::numbered(oldest + KEYS), oldest + KEYS);
        map.delete(&u64::numbered(oldest));
    }
}

/// Removes each key and puts it back.
fn recur(map: &impl Whole) {
    for _ in 0..PASSES {
        for number in 0..KEYS {
            map.delete(&u64::numbered(number));
            map.write(u64::numbered(number), number);
        }
    }
}

/// A row's label, and what it does to a map of [`KEYS`] keys. That returns the number of calls.
type Row<M> = (&'static str, fn(&M) -> u64);

fn rows<M: Hold>() -> [Row<M>; 6] {
    [
        ("get that hits, new map", |map| hits(map, 0)),
        ("get that hits, after 20,000 keys have passed through", |map| {
            pass_through(map, 0);
            hits(map, PASSES * KEYS)
        }),
        ("get that hits, while another's result is held", |map| {
            let mut calls = 0;
            map.holding(&u64::numbered(0), || calls = hits(map, 0));
            calls
        }),
        ("insert or remove, keys recur", |map| {
            recur(map);
            counted(&mut || recur(map));
            2 * PASSES * KEYS
        }),
        ("insert or remove, keys never recur", |map| {
            pass_through(map, 0);
            counted(&mut || pass_through(map, PASSES * KEYS));
            2 * PASSES * KEYS
        }),
        ("iteration, each entry", |map| {
            counted(&mut || {
                (0..PASSES).for_each(|_| assert_eq!(map.sum(), (0..KEYS).sum::<u64>()))
            });
            PASSES * KEYS
        }),
    ]
}

fn run<M: Hold>(label: &str) {
    let (_, row) = rows::<M>().into_iter().find(|row| row.0 == label).expect("no such row");
    let calls = (0..MAPS).map(|_| {
        let map = M::empty();
        map.load(KEYS);
        row(&map)
    });
    println!("{}", calls.sum::<u64>());
}

fn main() {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => {
            println!("waitless dashmap scc");
            rows::<Waitless<u64>>().iter().for_each(|(label, _)| println!("{label}"));
        }
        ["waitless", row] => run::<Waitless<u64>>(row),
        ["dashmap", row] => run::<Dashmap<u64>>(row),
        ["scc", row] => run::<Scc<u64>>(row),
        _ => panic!("expected no arguments, or a map and a row"),
    }
}
