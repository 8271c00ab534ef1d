//! The throughput of `HashMap` beside its peers.
//!
//! Each map is grown from empty to hold every key. Writes are inserts and removes in equal numbers,
//! so the rows with writes run on a map that tends towards half full.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::time::Duration;

use waitless_benches::maps::{Dashmap, Flurry, Key, Map, Papaya, Scc, Waitless};
use waitless_benches::{Outcome, Suite, Work, bars, geometric_mean, is_quick, on_threads};

/// Operations in a batch, over all threads.
fn batch_len() -> usize {
    if is_quick() { 32_000 } else { 240_000 }
}

/// Batches take turns through this many scripts, so that a large map does not fit in cache.
const SCRIPTS: usize = 8;

/// A key's number, and a percentile that picks what is done with it.
type Step = (u32, u8);

fn script(keys: usize, zipf: bool) -> Vec<Step> {
    let mut rng = fastrand::Rng::with_seed(1);
    // Zipf's law with exponent 1, by inverting its integral. Ranks are scattered over the keys, so
    // that the hot ones are not also the first to have been inserted.
    let draw = |_| {
        let rank =
            if zipf { ((keys + 1) as f64).powf(rng.f64()) as usize - 1 } else { rng.usize(..keys) };
        ((rank as u64 * 1_000_003 % keys as u64) as u32, rng.u8(..100))
    };
    (0..SCRIPTS * batch_len()).map(draw).collect()
}

/// The keys of a row, by number.
trait Keys: Sync {
    type Key: Key;
    const NAME: &'static str;

    fn new(count: usize) -> Self;
    fn get(&self, number: u32) -> Cow<'_, Self::Key>;
}

struct Integers;

impl Keys for Integers {
    type Key = u64;
    const NAME: &'static str = "integer";

    fn new(_: usize) -> Self {
        Self
    }

    fn get(&self, number: u32) -> Cow<'_, u64> {
        Cow::Owned(u64::from(number).wrapping_mul(0x2545_f491_4f6c_dd1d))
    }
}

impl Keys for Vec<String> {
    type Key = String;
    const NAME: &'static str = "string";

    fn new(count: usize) -> Self {
        (0..count).map(|number| format!("user:{number:011}")).collect()
    }

    fn get(&self, number: u32) -> Cow<'_, String> {
        Cow::Borrowed(&self[number as usize])
    }
}

fn filled<S: Keys, M: Map<S::Key>>(keys: &S, count: usize) -> M {
    let map = M::empty();
    (0..count as u32).for_each(|number| map.write(keys.get(number).into_owned(), number.into()));
    map
}

fn batch<S: Keys>(
    map: &impl Map<S::Key>,
    keys: &S,
    steps: &[Step],
    reads: u8,
    threads: usize,
) -> Duration {
    let share = batch_len() / threads;
    on_threads(threads, |thread| {
        for &(number, percentile) in &steps[thread * share..][..share] {
            let key = keys.get(number);
            if percentile < reads {
                assert!(map.read(&key).map_or(reads < 100, |value| value == u64::from(number)));
            } else if percentile % 2 == 0 {
                map.write(key.into_owned(), number.into());
            } else {
                map.delete(&key);
            }
        }
    })
}

struct Measured {
    reads: u8,
    threads: usize,
    outcome: Outcome,
}

/// Every row for one set of keys. Those that only read come first.
fn rows<S: Keys>(suite: &mut Suite, count: usize, outcomes: &mut Vec<Measured>) {
    let keys = LazyCell::new(|| S::new(count));
    let scripts = [false, true].map(|zipf| LazyCell::new(move || script(count, zipf)));
    macro_rules! contenders {
        ($($map:ident: $type:ident),*) => {
            $(let $map = LazyCell::new(|| filled::<S, $type<_>>(&keys, count));)*
            for reads in [100, 90, 50, 0] {
                for (script, skew) in scripts.iter().zip(["uniform", "Zipf"]) {
                    for threads in [1, 2, 16] {
                        let label = format!("{reads}% reads, {count} {} keys, {skew}, {threads} threads", S::NAME);
                        let row = suite.row(label, Work::Ops(batch_len() as u64));
                        $(let row = row.with(<$type<S::Key>>::NAME, {
                            let (map, keys, mut turn) = (&$map, &keys, 0);
                            move || {
                                turn = (turn + 1) % SCRIPTS;
                                batch(&**map, &**keys, &script[turn * batch_len()..], reads, threads)
                            }
                        });)*
                        outcomes.extend(row.run().map(|outcome| Measured { reads, threads, outcome }));
                    }
                }
            }
        };
    }
    contenders!(ours: Waitless, papaya: Papaya, scc: Scc, dashmap: Dashmap, flurry: Flurry);
}

/// A table and a plot of each contender's mean rate, for each mix and number of threads.
fn by_threads(suite: &mut Suite, all: &[Measured]) {
    let mut table = String::from(
        "| mean Mop/s | waitless | papaya | scc | dashmap | flurry | against each row's best |\n|---|--:|--:|--:|--:|--:|--:|\n",
    );
    let mut plotted = Vec::new();
    for (reads, threads) in
        [100, 90, 50, 0].into_iter().flat_map(|reads| [1, 2, 16].map(|threads| (reads, threads)))
    {
        let rows = || {
            all.iter()
                .filter(|row| (row.reads, row.threads) == (reads, threads))
                .map(|row| &row.outcome)
        };
        let Some((first, ratio)) =
            rows().next().zip(geometric_mean(rows().map(Outcome::against_best)))
        else {
            continue;
        };
        table +=
            &format!("| {reads}% reads, {threads} thread{} |", if threads == 1 { "" } else { "s" });
        for (column, (name, _)) in first.rates().iter().enumerate() {
            let rate =
                geometric_mean(rows().map(|row| row.rates()[column].1)).expect("there is a row");
            table += &format!(" {rate:.1} |");
            plotted.extend((threads == 2).then(|| (format!("{reads}% reads, {name}"), rate)));
        }
        table += &format!(" {ratio:.2}x |\n");
    }
    if !plotted.is_empty() {
        suite.note(
            table + "\n" + &bars("map-throughput", "Throughput on two threads", "Mop/s", &plotted),
        );
    }
}

fn main() {
    let (mut suite, mut outcomes) = (Suite::new("map"), Vec::new());
    for count in [2_000, 200_000, 2_000_000] {
        rows::<Integers>(&mut suite, count, &mut outcomes);
        rows::<Vec<String>>(&mut suite, count, &mut outcomes);
    }
    let rows = |mostly_reads| {
        outcomes.iter().filter(move |row| (row.reads >= 90) == mostly_reads).map(|row| &row.outcome)
    };
    suite.mean("100% and 90% reads, against the best peer", rows(true).map(Outcome::against_best));
    suite.mean("50% and 0% reads, against the best peer", rows(false).map(Outcome::against_best));
    suite.mean("50% and 0% reads, against papaya", rows(false).map(|row| row.against(&["papaya"])));
    by_threads(&mut suite, &outcomes);
    suite.finish();
}
