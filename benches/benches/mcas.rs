//! MCAS beside its peers. An operation adds one to each of some random words, and is retried until it
//! succeeds; only successes are counted.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::Duration;

use waitless::algorithms::mcas::{Mcas, Words};
use waitless_benches::{STEADY, Suite, Work, latency, steady, timed};

trait Counters: Sync {
    fn new(len: usize) -> Self;
    /// Adds one to each of these distinct counters, atomically.
    fn increment<const K: usize>(&self, picks: &[usize; K]);
    fn total(&self) -> u64;
}

impl Counters for Words {
    fn new(len: usize) -> Self {
        Self::new(len)
    }

    fn increment<const K: usize>(&self, picks: &[usize; K]) {
        loop {
            let mut operation = Mcas::new();
            for word in picks.map(|pick| &self[pick]) {
                let value = word.load();
                operation.add(word, value, value + 1).expect("the picks are distinct");
            }
            if operation.execute() {
                return;
            }
        }
    }

    fn total(&self) -> u64 {
        self.iter().map(|word| word.load()).sum()
    }
}

type Mwcas = Vec<mwcas::U64Pointer>;

impl Counters for Mwcas {
    fn new(len: usize) -> Self {
        (0..len).map(|_| mwcas::U64Pointer::new(0)).collect()
    }

    fn increment<const K: usize>(&self, picks: &[usize; K]) {
        // It helps in the order of adding, so without one order its threads would help in circles.
        let (mut picks, pinned) = (*picks, crossbeam_epoch::pin());
        picks.sort_unstable();
        loop {
            let mut operation = mwcas::MwCas::new();
            for word in picks.map(|pick| &self[pick]) {
                let value = word.read(&pinned);
                operation.compare_exchange_u64(word, value, value + 1);
            }
            if operation.exec(&pinned) {
                return;
            }
        }
    }

    fn total(&self) -> u64 {
        let pinned = crossbeam_epoch::pin();
        self.iter().map(|word| word.read(&pinned)).sum()
    }
}

type Stm = Vec<stm::TVar<u64>>;

impl Counters for Stm {
    fn new(len: usize) -> Self {
        (0..len).map(|_| stm::TVar::new(0)).collect()
    }

    fn increment<const K: usize>(&self, picks: &[usize; K]) {
        stm::atomically(|transaction| {
            picks.iter().try_for_each(|&pick| self[pick].modify(transaction, |value| value + 1))
        });
    }

    fn total(&self) -> u64 {
        self.iter().map(stm::TVar::read_atomic).sum()
    }
}

type Locks = Vec<parking_lot::Mutex<u64>>;

impl Counters for Locks {
    fn new(len: usize) -> Self {
        (0..len).map(|_| parking_lot::Mutex::new(0)).collect()
    }

    fn increment<const K: usize>(&self, picks: &[usize; K]) {
        let mut picks = *picks;
        picks.sort_unstable();
        picks.map(|pick| self[pick].lock()).iter_mut().for_each(|value| **value += 1);
    }

    fn total(&self) -> u64 {
        self.iter().map(|value| *value.lock()).sum()
    }
}

fn script<const K: usize>(len: usize, operations: usize) -> Vec<[usize; K]> {
    let mut rng = fastrand::Rng::with_seed(1);
    let draws = std::iter::repeat_with(|| std::array::from_fn(|_| rng.usize(..len)));
    let distinct = |picks: &[usize; K]| (1..K).all(|at| !picks[..at].contains(&picks[at]));
    draws.filter(distinct).take(operations).collect()
}

fn batch<C: Counters, const K: usize>(
    len: usize,
    script: &[[usize; K]],
    threads: usize,
) -> impl FnMut() -> Duration {
    let (counters, done) = (C::new(len), AtomicU64::new(0));
    move || {
        let (counters, done, share) = (&counters, &done, script.len() / threads);
        let time = steady(threads, |thread| {
            let mut pieces = script[thread * share..][..share].chunks(250).cycle();
            move || {
                let piece = pieces.next().expect("a share is not empty");
                piece.iter().for_each(|picks| counters.increment(picks));
                done.fetch_add(piece.len() as u64, Relaxed);
                piece.len() as u64
            }
        });
        assert_eq!(counters.total(), K as u64 * done.load(Relaxed));
        time
    }
}

fn rows<const K: usize>(suite: &mut Suite, ratios: &mut Vec<[f64; 2]>) {
    for len in [16, 1024, 100_000] {
        let script = script::<K>(len, 128_000 / K);
        for threads in [1, 2, 16] {
            let outcome = suite
                .row(format!("{K} rows of {len} words, {threads} threads"), STEADY)
                .with("waitless", batch::<Words, K>(len, &script, threads))
                .with("mwcas", batch::<Mwcas, K>(len, &script, threads))
                .with("stm", batch::<Stm, K>(len, &script, threads))
                .with("mutexes", batch::<Locks, K>(len, &script, threads))
                .run();
            ratios.extend(
                outcome.map(|row| [row.against(&["mwcas", "stm"]), row.against(&["mutexes"])]),
            );
        }
    }
}

fn tails() -> String {
    let mut tails = Vec::new();
    for len in [16, 1024] {
        let script = script::<8>(len, 1_600_000);
        let (words, locks) = (Words::new(len), <Locks as Counters>::new(len));
        tails.push((
            format!("waitless, {len} words"),
            latency::tail(script.len(), |at| words.increment(&script[at])),
        ));
        tails.push((
            format!("mutexes, {len} words"),
            latency::tail(script.len(), |at| locks.increment(&script[at])),
        ));
    }
    latency::report("mcas-latency", "8 rows on 16 threads", &tails)
}

fn loads(suite: &mut Suite) {
    for len in [1024, 100_000] {
        let words = Words::new(len);
        (0..len / 2).for_each(|pair| words.increment(&[2 * pair, 2 * pair + 1]));
        let plain: Vec<AtomicU64> = (0..len).map(|_| AtomicU64::new(1)).collect();
        let mut rng = fastrand::Rng::with_seed(1);
        let indices: Vec<u32> = (0..1_000_000).map(|_| rng.u32(..len as u32)).collect();
        fn sum(indices: &[u32], load: impl Fn(usize) -> u64) -> Duration {
            timed(|| {
                assert_eq!(
                    black_box(indices).iter().map(|&index| load(index as usize)).sum::<u64>(),
                    indices.len() as u64
                )
            })
        }
        let (words, plain) = (&words[..], &plain[..]);
        suite
            .row(format!("load, {len} words"), Work::Ops(indices.len() as u64))
            .with("waitless", || sum(&indices, move |index| words[index].load()))
            .with("AtomicU64", || sum(&indices, move |index| plain[index].load(Acquire)))
            .run();
    }
}

fn main() {
    let (mut suite, mut ratios) = (Suite::new("mcas"), Vec::new());
    rows::<2>(&mut suite, &mut ratios);
    rows::<8>(&mut suite, &mut ratios);
    loads(&mut suite);
    suite.mean("Against the better of mwcas and stm", ratios.iter().map(|row| row[0]));
    suite.mean("Against a mutex for each word", ratios.iter().map(|row| row[1]));
    suite.figure("tails", tails);
    suite.finish();
}
