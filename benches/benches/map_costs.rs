//! What `HashMap` costs beside its peers: the slowest insert while it grows.

use std::fmt::Write as _;
use std::time::{Duration, Instant};

use waitless_benches::Suite;
use waitless_benches::maps::{Dashmap, Flurry, Map, Papaya, Scc, Waitless};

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
    let runs: Vec<_> = (0..3)
        .map(|_| maps.map(|map| std::thread::spawn(map.1).join().expect("it panicked")))
        .collect();
    let mut table = String::from(
        "| growing to 4 million keys | slowest insert | all inserts |\n|---|--:|--:|\n",
    );
    for (column, (name, _)) in maps.iter().enumerate() {
        let (slowest, total) = runs.iter().map(|run| run[column]).min().expect("three runs");
        let _ = writeln!(table, "| {name} | {slowest:.0?} | {total:.0?} |");
    }
    table
}

fn main() {
    let mut suite = Suite::new("map_costs");
    suite.figure("growth", growth);
    suite.finish();
}
