//! Timing work that runs on several threads at once.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

/// Runs `work(index)` on `threads` threads that start together, and returns the time from the
/// first start to the last finish. Spawning and joining are not counted.
pub fn on_threads(threads: usize, work: impl Fn(usize) + Sync) -> Duration {
    let barrier = Barrier::new(threads);
    let run = |index: usize| {
        barrier.wait();
        let start = Instant::now();
        work(index);
        (start, Instant::now())
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|index| scope.spawn(move || run(index))).collect();
        let spans = workers.into_iter().map(|worker| worker.join().expect("a worker panicked"));
        let (start, end) =
            spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).expect("at least one thread");
        end - start
    })
}
