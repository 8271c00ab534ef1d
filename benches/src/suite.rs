//! The harness. One criterion benchmark is one row: each of its iterations runs one batch of
//! every contender in turn, so that a burst of noise falls on all of them alike.

use std::fmt::{self, Write as _};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{env, fs};

use criterion::{Criterion, SamplingMode, Throughput};

/// What one batch does, for turning times into rates.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    /// Operations, summed over all threads.
    Ops(u64),
    /// Bytes.
    Bytes(u64),
}

/// Times one call of `batch`. What it returns is dropped off the clock.
pub fn timed<T>(batch: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    let _kept = std::hint::black_box(batch());
    start.elapsed()
}

/// Whether `cargo xtask bench --quick` asked for a short run.
pub fn is_quick() -> bool {
    env::var_os("WAITLESS_QUICK").is_some_and(|value| !value.is_empty())
}

/// The geometric mean, unless there are no values.
pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

/// `value` with `decimals` decimals, or with as many more as it takes to show two digits.
fn rounded(value: f64, decimals: usize) -> String {
    let needed = (1.0 - value.log10().floor()).clamp(0.0, 9.0) as usize;
    format!("{value:.*}", decimals.max(needed))
}

/// Where tables and plots go.
pub(crate) fn output_folder() -> PathBuf {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../target/bench");
    fs::create_dir_all(&folder).expect("cannot make the folder for results");
    folder
}

/// A peer that is this many times slower than the fastest contender, and takes over a tenth of a
/// second, is not run again in that row. A few collapse so badly that they would take hours.
const HOPELESS: u32 = 8;

/// In a quick run, a row that has had this many rounds and this much time gets no more.
const QUICK_ROW: (usize, Duration) = (5, Duration::from_millis(500));

type Batch<'a> = Box<dyn FnMut() -> Duration + 'a>;

/// A set of rows that make one table, saved as `target/bench/NAME-rows.md`. What sums them up goes in
/// `NAME.md`.
pub struct Suite {
    name: &'static str,
    criterion: Criterion,
    table: String,
    /// Each row's label, and our rate over that of its best peer.
    ratios: Vec<(String, f64)>,
    means: String,
    notes: String,
}

impl Suite {
    /// Starts a suite, taking the filter and criterion's other options from the command line.
    pub fn new(name: &'static str) -> Self {
        let criterion = Criterion::default()
            .sample_size(10)
            .nresamples(1001)
            .warm_up_time(Duration::from_millis(if is_quick() { 1 } else { 20 }))
            .measurement_time(Duration::from_millis(if is_quick() { 20 } else { 400 }))
            .configure_from_args();
        let (table, ratios, means, notes) = Default::default();
        Self { name, criterion, table, ratios, means, notes }
    }

    /// Starts a row whose every batch does `work`.
    pub fn row<'a>(&'a mut self, label: impl Into<String>, work: Work) -> Row<'a> {
        Row { suite: self, label: label.into(), work, contenders: Vec::new() }
    }

    /// Runs `measure` once, if the filter selects `label`, and puts the Markdown that it returns
    /// in the summary. This is for figures that are not rates: memory, or a worst latency.
    pub fn figure(&mut self, label: &str, mut measure: impl FnMut() -> String) {
        let mut text = None;
        let mut group = self.criterion.benchmark_group(self.name);
        group.warm_up_time(Duration::from_millis(1)).measurement_time(Duration::from_millis(1));
        group.bench_function(label, |bencher| {
            text.get_or_insert_with(&mut measure);
            bencher.iter(Instant::now);
        });
        group.finish();
        if let Some(text) = text {
            self.note(text);
        }
    }

    /// Notes the geometric mean of `ratios` and their range, unless there are none.
    pub fn mean(&mut self, label: &str, ratios: impl IntoIterator<Item = f64>) {
        let mut ratios: Vec<f64> = ratios.into_iter().collect();
        ratios.sort_by(f64::total_cmp);
        let Some(mean) = geometric_mean(ratios.iter().copied()) else { return };
        let range = match ratios[..] {
            [low, .., high] => {
                format!(
                    " ({} rows, from {}x to {}x)",
                    ratios.len(),
                    rounded(low, 2),
                    rounded(high, 2)
                )
            }
            _ => String::new(),
        };
        let _ = writeln!(self.means, "- {label}: **{}x**{range}", rounded(mean, 2));
    }

    /// [`mean`](Self::mean), against the best peer of each row whose label has `part`.
    pub fn mean_of_rows(&mut self, label: &str, part: &str) {
        let rows = self.ratios.iter().filter(|row| row.0.contains(part));
        self.mean(label, rows.map(|row| row.1).collect::<Vec<_>>());
    }

    /// Puts some Markdown in the summary, under the means.
    pub fn note(&mut self, text: String) {
        let _ = writeln!(self.notes, "\n{}", text.trim().replace("\n\n\n", "\n\n"));
    }

    /// Prints the table and the summary, and saves them.
    pub fn finish(mut self) {
        if !self.table.is_empty() {
            let head = "| row | waitless | peers | against the best peer |\n|---|--:|---|--:|\n";
            self.table.insert_str(0, head);
        }
        for (ending, text) in [("-rows", self.table), ("", self.means + &self.notes)] {
            if !text.is_empty() {
                println!("\n## {}{ending}\n\n{text}", self.name);
                fs::write(output_folder().join(format!("{}{ending}.md", self.name)), text)
                    .expect("cannot save the table");
            }
        }
    }
}

/// One workload and its contenders.
pub struct Row<'a> {
    suite: &'a mut Suite,
    label: String,
    work: Work,
    contenders: Vec<(&'static str, Batch<'a>)>,
}

impl<'a> Row<'a> {
    /// Adds a contender; the first one is ours. `batch` does the row's work once, checks its
    /// answer, and returns the time that the work took.
    #[must_use]
    pub fn with(mut self, name: &'static str, batch: impl FnMut() -> Duration + 'a) -> Self {
        self.contenders.push((name, Box::new(batch)));
        self
    }

    /// Measures the row, or returns `None` if the filter leaves it out.
    pub fn run(mut self) -> Option<Outcome> {
        let count = self.contenders.len();
        let mut times: Vec<Vec<Duration>> = vec![Vec::new(); count];
        let mut group = self.suite.criterion.benchmark_group(self.suite.name);
        group.sampling_mode(SamplingMode::Flat).throughput(match self.work {
            Work::Ops(ops) => Throughput::Elements(ops),
            Work::Bytes(bytes) => Throughput::Bytes(bytes),
        });
        let start = Instant::now();
        group.bench_function(&self.label, |bencher| {
            bencher.iter_custom(|rounds| {
                let before = times[0].len();
                if is_quick() && before >= QUICK_ROW.0 && start.elapsed() >= QUICK_ROW.1 {
                    // Criterion insists on ten samples, but the table is made from `times`.
                    return times[0][before - 1].mul_f64(rounds as f64);
                }
                for round in before..before + rounds as usize {
                    for turn in (0..count).map(|turn| (turn + round) % count) {
                        let fastest = times.iter().flatten().min().copied().unwrap_or_default();
                        let limit = (HOPELESS * fastest).max(Duration::from_millis(100));
                        if turn == 0 || times[turn].iter().min().is_none_or(|&best| best < limit) {
                            times[turn].push((self.contenders[turn].1)());
                        }
                    }
                }
                times[0][before..].iter().sum()
            });
        });
        group.finish();
        if times[0].is_empty() {
            return None;
        }
        let (Work::Ops(amount) | Work::Bytes(amount)) = self.work;
        let rate = |times: &mut Vec<Duration>| {
            times.sort_unstable();
            amount as f64 / times[times.len() / 2].as_secs_f64() / 1e6
        };
        let names = self.contenders.iter().map(|contender| contender.0);
        let outcome = Outcome { rates: names.zip(times.iter_mut().map(rate)).collect() };
        let unit = if matches!(self.work, Work::Ops(_)) { "Mop/s" } else { "MB/s" };
        let peers: Vec<String> = outcome.rates[1..]
            .iter()
            .map(|&(name, rate)| format!("{name} {}", rounded(rate, 1)))
            .collect();
        let _ = writeln!(
            self.suite.table,
            "| {} | {} {unit} | {} | {}x |",
            self.label.replace(" 1 threads", " 1 thread"),
            rounded(outcome.rates[0].1, 1),
            peers.join(", "),
            rounded(outcome.against_best(), 2)
        );
        self.suite.ratios.push((self.label, outcome.against_best()));
        Some(outcome)
    }
}

/// The median rate of each contender in a row.
#[derive(Clone, Debug)]
pub struct Outcome {
    rates: Vec<(&'static str, f64)>,
}

impl Outcome {
    /// Each contender's name and rate, in millions a second. Ours is first.
    pub fn rates(&self) -> &[(&'static str, f64)] {
        &self.rates
    }

    /// Our rate over that of the fastest peer.
    pub fn against_best(&self) -> f64 {
        self.over(|_| true)
    }

    /// Our rate over that of the fastest of the named peers.
    pub fn against(&self, peers: &[&str]) -> f64 {
        self.over(|name| peers.contains(&name))
    }

    fn over(&self, counts: impl Fn(&str) -> bool) -> f64 {
        let peers = self.rates[1..].iter().filter(|peer| counts(peer.0));
        self.rates[0].1 / peers.map(|peer| peer.1).fold(f64::NAN, f64::max)
    }
}

impl fmt::Debug for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suite").field("name", &self.name).finish_non_exhaustive()
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Row").field("label", &self.label).finish_non_exhaustive()
    }
}
