//! The slowest operations of `HashMap` and its peers: while it grows, and with more threads than cores.

use std::fmt::Write as _;
use std::time::{Duration, Instant};

use waitless_benches::maps::{Dashmap, Flurry, Map, Papaya, Scc, Waitless};
use waitless_benches::{Suite, is_quick, latency};

/// The slowest insert on the way from empty to four million keys, and the time for all of them.
fn grow<M: Map<u64>>() -> (Duration, Duration) {
    let (map, start) = (M::empty(), Instant::now());
    let (mut last, mut slowest) = (start, Duration::ZERO);
    for key in 0..4_000_000 {
        map.write(key, key);
        let now = Instant::now();
        (slowest, last) = (slowest.max(now - last), now);
    }
    assert_eq!(map.read(&7), Some(7));
    (slowest, last - start)
}

fn growth() -> String {
    let maps: [(_, fn() -> _); 5] = [
        ("waitless", grow::<Waitless<_>>),
        ("papaya", grow::<Papaya<_>>),
        ("scc", grow::<Scc<_>>),
        ("dashmap", grow::<Dashmap<_>>),
        ("flurry", grow::<Flurry<_>>),
    ];
    let runs: Vec<_> = (0..if is_quick() { 1 } else { 3 })
        .map(|_| maps.map(|map| std::thread::spawn(map.1).join().expect("it panicked")))
        .collect();
    let mut table = String::from(
        "| growing to 4 million keys | slowest insert | all inserts |\n|---|--:|--:|\n",
    );
    for (column, (name, _)) in maps.iter().enumerate() {
        let (slowest, total) = runs.iter().map(|run| run[column]).min().expect("there was a run");
        let _ = writeln!(table, "| {name} | {slowest:.0?} | {total:.0?} |");
    }
    table
}

/// Half reads and half replacements, on 2,000 keys.
fn crowded<M: Map<u64>>() -> (String, [Duration; 2]) {
    let map = M::empty();
    (0..2000).for_each(|key| map.write(key, key));
    let operation = |number: usize| {
        let key = (number as u64).wrapping_mul(0x2545_f491_4f6c_dd1d) % 2000;
        if number % 4 < 2 { assert_eq!(map.read(&key), Some(key)) } else { map.write(key, key) }
    };
    (M::NAME.to_owned(), latency::tail(if is_quick() { 1_600_000 } else { 8_000_000 }, operation))
}

fn tails() -> String {
    let tails = [
        crowded::<Waitless<_>>(),
        crowded::<Papaya<_>>(),
        crowded::<Scc<_>>(),
        crowded::<Dashmap<_>>(),
        crowded::<Flurry<_>>(),
    ];
    latency::report("map-latency", "50% reads on 16 threads", &tails)
}

fn main() {
    let mut suite = Suite::new("map_latency");
    suite.figure("growth", growth);
    suite.figure("tails", tails);
    suite.finish();
}
