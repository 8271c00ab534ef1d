//! The throughput of `HashMap` beside its peers, warm and with every thread running.
//!
//! Each map is grown from empty to hold every key. Writes are inserts and removes in equal numbers,
//! which keeps half of the keys in the map, so the rows with writes start with half removed.

use std::cell::LazyCell;
use std::time::Duration;

use waitless_benches::keys::Skew::{self, Uniform, Zipf};
use waitless_benches::keys::{Draws, Numbered, scattered};
use waitless_benches::maps::{Dashmap, Map, Papaya, Scc, SccIndex, Waitless, filled};
use waitless_benches::{Outcome, STEADY, Suite, bars, geometric_mean, steady};

#[derive(Clone, Copy)]
struct Load {
    /// The percentage of operations that read.
    reads: u32,
    keys: u32,
    threads: usize,
    skew: Skew,
}

type Measure = fn(&mut Suite, Load) -> Option<Outcome>;
const INTEGERS: Measure = row::<u64>;
const STRINGS: Measure = row::<String>;

/// Each size and each number of threads has ten rows, two of them with strings; each skew has fifteen.
const ROWS: [(u32, u32, usize, Skew, Measure); 30] = [
    (100, 2_000, 1, Uniform, INTEGERS),
    (100, 2_000, 2, Zipf, INTEGERS),
    (100, 2_000, 16, Uniform, STRINGS),
    (100, 200_000, 1, Zipf, STRINGS),
    (100, 200_000, 2, Uniform, INTEGERS),
    (100, 2_000_000, 1, Uniform, INTEGERS),
    (100, 2_000_000, 2, Zipf, INTEGERS),
    (100, 2_000_000, 16, Zipf, INTEGERS),
    (90, 2_000, 2, Uniform, INTEGERS),
    (90, 2_000, 16, Zipf, INTEGERS),
    (90, 200_000, 1, Uniform, INTEGERS),
    (90, 200_000, 2, Zipf, INTEGERS),
    (90, 200_000, 16, Uniform, INTEGERS),
    (90, 2_000_000, 1, Zipf, STRINGS),
    (90, 2_000_000, 16, Uniform, INTEGERS),
    (50, 2_000, 1, Zipf, INTEGERS),
    (50, 2_000, 2, Uniform, INTEGERS),
    (50, 200_000, 1, Uniform, INTEGERS),
    (50, 200_000, 2, Zipf, STRINGS),
    (50, 200_000, 16, Zipf, INTEGERS),
    (50, 2_000_000, 1, Zipf, INTEGERS),
    (50, 2_000_000, 2, Uniform, STRINGS),
    (50, 2_000_000, 16, Uniform, INTEGERS),
    (0, 2_000, 1, Uniform, INTEGERS),
    (0, 2_000, 2, Zipf, INTEGERS),
    (0, 2_000, 16, Uniform, STRINGS),
    (0, 200_000, 1, Zipf, INTEGERS),
    (0, 200_000, 16, Zipf, INTEGERS),
    (0, 2_000_000, 2, Uniform, INTEGERS),
    (0, 2_000_000, 16, Zipf, INTEGERS),
];

/// One contender's batch. Its map is filled on first use, so a row that is filtered out costs nothing.
fn contender<K: Numbered, M: Map<K>>(load: Load) -> impl FnMut() -> Duration {
    let map = LazyCell::new(move || {
        let map: M = filled(load.keys);
        if load.reads < 100 {
            let mut rng = fastrand::Rng::with_seed(1);
            let half = scattered(load.keys).filter(|_| rng.bool());
            half.for_each(|number| map.delete(&K::numbered(number)));
        }
        map
    });
    let reads_below = (load.reads << u16::BITS) / 100;
    move || {
        let map = &*map;
        steady(load.threads, |_| {
            let (mut draws, mut scratch) = (Draws::new(load.keys, load.skew), Vec::new());
            move || {
                // Whether a read hits is a toss-up, so the check of its answer must not branch on that.
                let (mut wrong, mut misses) = (0, 0);
                let done = K::batch(&mut draws, &mut scratch, |key, number, choice| {
                    if u32::from(choice) < reads_below {
                        let found = map.read(key);
                        wrong |= found.unwrap_or(number) ^ number;
                        misses += u32::from(found.is_none());
                    } else if choice % 2 == 0 {
                        map.write(key.clone(), number);
                    } else {
                        map.delete(key);
                    }
                });
                assert!(wrong == 0 && (misses == 0 || load.reads < 100));
                done
            }
        })
    }
}

fn row<K: Numbered>(suite: &mut Suite, load: Load) -> Option<Outcome> {
    let Load { reads, keys, threads, skew } = load;
    let label =
        format!("{reads}% reads, {keys} {} keys, {}, {threads} threads", K::NAME, skew.name());
    let mut row = suite
        .row(label, STEADY)
        .with(Waitless::<K>::NAME, contender::<K, Waitless<K>>(load))
        .with(Papaya::<K>::NAME, contender::<K, Papaya<K>>(load))
        .with(Scc::<K>::NAME, contender::<K, Scc<K>>(load))
        .with(Dashmap::<K>::NAME, contender::<K, Dashmap<K>>(load));
    if reads >= 90 {
        row = row.with(SccIndex::<K>::NAME, contender::<K, SccIndex<K>>(load));
    }
    row.run()
}

/// A table of our ratio for each mix and number of threads.
fn by_threads(all: &[(Load, Outcome)]) -> String {
    let mut table = String::from(
        "| against each row's best | 1 thread | 2 threads | 16 threads |\n|---|--:|--:|--:|\n",
    );
    for reads in [100, 90, 50, 0] {
        table += &format!("| {reads}% reads |");
        for threads in [1, 2, 16] {
            let rows =
                all.iter().filter(|(load, _)| (load.reads, load.threads) == (reads, threads));
            let ratio = geometric_mean(rows.map(|(_, outcome)| outcome.against_best()));
            table += &ratio.map_or(" |".into(), |ratio| format!(" {ratio:.2}x |"));
        }
        table += "\n";
    }
    table
}

/// A plot of each contender's mean rate in each mix.
fn plot(all: &[(Load, Outcome)]) -> String {
    let mut plotted = Vec::new();
    for mix in all.chunk_by(|a, b| a.0.reads == b.0.reads) {
        let (load, first) = &mix[0];
        for (column, (name, _)) in first.rates().iter().enumerate() {
            let rate = geometric_mean(mix.iter().map(|(_, outcome)| outcome.rates()[column].1));
            plotted.extend(rate.map(|rate| (format!("{}% reads, {name}", load.reads), rate)));
        }
    }
    bars("map-throughput", "Mean throughput", "Mop/s", &plotted)
}

fn main() {
    let (mut suite, mut all) = (Suite::new("map"), Vec::new());
    for (reads, keys, threads, skew, measure) in ROWS {
        let load = Load { reads, keys, threads, skew };
        all.extend(measure(&mut suite, load).map(|outcome| (load, outcome)));
    }
    let ratios = |mostly_reads| {
        let rows = all.iter().filter(move |(load, _)| (load.reads >= 90) == mostly_reads);
        rows.map(|(_, outcome)| outcome.against_best())
    };
    suite.mean("100% and 90% reads, against the best peer", ratios(true));
    suite.mean("50% and 0% reads, against the best peer", ratios(false));
    if !all.is_empty() {
        suite.note(by_threads(&all) + "\n" + &plot(&all));
    }
    suite.finish();
}
