//! Tail latency, with more threads than cores.

use std::fmt::Write as _;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::{bars, on_threads};

/// The threads in each measurement.
pub const THREADS: usize = 16;

/// The 99.99th percentile and the worst of `operation(0..total)`, shared among the threads. It is time
/// on the clock, so an operation whose own thread is preempted counts in full.
pub fn tail(total: usize, operation: impl Fn(usize) + Sync) -> [Duration; 2] {
    let (all, share) = (Mutex::new(Vec::new()), total / THREADS);
    on_threads(THREADS, |thread| {
        let time = |number| {
            let start = Instant::now();
            operation(number);
            start.elapsed()
        };
        let times: Vec<Duration> = (thread * share..(thread + 1) * share).map(time).collect();
        all.lock().expect("not poisoned").extend(times);
    });
    let mut all = all.into_inner().expect("not poisoned");
    all.sort_unstable();
    [all[all.len() - 1 - all.len() / 10_000], all[all.len() - 1]]
}

/// A table and a plot of some results of [`tail`].
pub fn report(name: &str, title: &str, tails: &[(String, [Duration; 2])]) -> String {
    let mut table = format!("| {title} | 99.99th percentile | worst |\n|---|--:|--:|\n");
    for (label, [high, worst]) in tails {
        let _ = writeln!(table, "| {label} | {high:.1?} | {worst:.1?} |");
    }
    let micros: Vec<_> =
        tails.iter().map(|(label, tail)| (label.clone(), tail[0].as_secs_f64() * 1e6)).collect();
    table + "\n" + &bars(name, &format!("{title}: 99.99th percentile"), "µs", &micros)
}
