//! Timing work that runs on several threads at once.

use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::suite::{Work, is_quick, timed};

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

/// The work that the result of [`steady`] stands for.
pub const STEADY: Work = Work::Ops(MILLION);
const MILLION: u64 = 1_000_000;

/// Runs `threads` threads for 30 ms to warm them, then times them for 100 ms more, during which none
/// starts or stops. Returns the time that a million operations took, over all of them.
///
/// Each thread calls `start(index)` once, and then what that returns over and over. That does a few
/// hundred operations, and says how many.
pub fn steady<W: FnMut() -> u64>(threads: usize, start: impl Fn(usize) -> W + Sync) -> Duration {
    const TIMING: u8 = 1;
    const DONE: u8 = 2;
    let (arrived, phase) = (AtomicUsize::new(0), AtomicU8::new(0));
    let run = |index: usize| {
        let (mut work, mut counted) = (start(index), 0);
        work();
        arrived.fetch_add(1, Relaxed);
        loop {
            let operations = work();
            match phase.load(Relaxed) {
                DONE => return counted,
                TIMING => counted += operations,
                _ => {}
            }
        }
    };
    let scale = if is_quick() { 3 } else { 10 };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|index| scope.spawn(move || run(index))).collect();
        while arrived.load(Relaxed) < threads && !workers.iter().any(|it| it.is_finished()) {
            thread::sleep(Duration::from_millis(1));
        }
        thread::sleep(Duration::from_millis(3 * scale));
        let window = timed(|| {
            phase.store(TIMING, Relaxed);
            thread::sleep(Duration::from_millis(10 * scale));
            phase.store(DONE, Relaxed);
        });
        let counts = workers.into_iter().map(|worker| worker.join().expect("a worker panicked"));
        window.mul_f64(MILLION as f64 / counts.sum::<u64>().max(1) as f64)
    })
}

/// The mean of the times that `batch` returns, over as many calls as start within 100 ms. This is
/// for work that cannot be cut into the small pieces that [`steady`] needs.
///
/// Calls that end within the first 30 ms only warm it.
pub fn repeated(mut batch: impl FnMut() -> Duration) -> Duration {
    let (start, scale) = (Instant::now(), if is_quick() { 3 } else { 10 });
    let (mut total, mut calls) = (Duration::ZERO, 0);
    while calls == 0 || start.elapsed() < Duration::from_millis(13 * scale) {
        let time = batch();
        if start.elapsed() >= Duration::from_millis(3 * scale) {
            total += time;
            calls += 1;
        }
    }
    total / calls
}
