//! Timing work that runs on several threads at once.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// Runs `work(index)` on `threads` threads that start together, and returns the time from the
/// first start to the last finish. Spawning and joining are not counted.
pub fn on_threads(threads: usize, work: impl Fn(usize) + Sync) -> Duration {
    let arrived = AtomicUsize::new(0);
    let run = |index: usize| {
        // Waking from a sleeping barrier takes long enough for a short batch to run alone.
        arrived.fetch_add(1, Relaxed);
        while arrived.load(Relaxed) < threads {
            thread::yield_now();
        }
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
