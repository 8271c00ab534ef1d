//! `AtomicBox` and the descriptor pools beside their peers.

use std::fmt::Write as _;
use std::hint::black_box;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use seize::Guard as _;
use waitless::algorithms::mcas;
use waitless::containers::HashMap;
use waitless::reclaim::hp::{AtomicBox, parts};
use waitless::reclaim::rc::{self, Contents, Descriptor, PoolManager, TooDeep, Word};
use waitless_benches::{STEADY, Suite, Work, bars, steady, timed};

/// A shared, replaceable value. Each read takes and drops its own guard.
trait Cell<T>: Sync {
    fn new(value: T) -> Self;
    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R;
    fn write(&self, value: T);
}

impl<T: Send + Sync + 'static> Cell<T> for AtomicBox<T> {
    fn new(value: T) -> Self {
        Self::new(value)
    }

    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.load())
    }

    fn write(&self, value: T) {
        self.store(value);
    }
}

impl<T: Send + Sync> Cell<T> for arc_swap::ArcSwap<T> {
    fn new(value: T) -> Self {
        Self::from_pointee(value)
    }

    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.load())
    }

    fn write(&self, value: T) {
        self.store(Arc::new(value));
    }
}

impl<T: Send + Sync> Cell<T> for crossbeam_epoch::Atomic<T> {
    fn new(value: T) -> Self {
        Self::new(value)
    }

    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        let pinned = crossbeam_epoch::pin();
        // SAFETY: the pointer is never null, and the thread is pinned.
        read(unsafe { self.load(Acquire, &pinned).deref() })
    }

    fn write(&self, value: T) {
        let pinned = crossbeam_epoch::pin();
        // SAFETY: the swap unlinked it.
        unsafe {
            pinned.defer_destroy(self.swap(crossbeam_epoch::Owned::new(value), AcqRel, &pinned))
        };
    }
}

impl<T: Send + Sync> Cell<T> for haphazard::AtomicPtr<T> {
    fn new(value: T) -> Self {
        Box::new(value).into()
    }

    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        // Its docs advise keeping a hazard pointer for many loads.
        thread_local!(static HAZARD: std::cell::RefCell<haphazard::HazardPointer<'static>> = Default::default());
        HAZARD.with_borrow_mut(|hazard| {
            let result = read(self.safe_load(hazard).expect("never null"));
            hazard.reset_protection();
            result
        })
    }

    fn write(&self, value: T) {
        // SAFETY: the swap unlinked it.
        unsafe { self.swap(Box::new(value)).expect("never null").retire() };
    }
}

struct Seize<T>(seize::Collector, AtomicPtr<T>);

impl<T: Send + Sync> Cell<T> for Seize<T> {
    fn new(value: T) -> Self {
        Self(seize::Collector::new(), AtomicPtr::new(Box::into_raw(Box::new(value))))
    }

    fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        let guard = self.0.enter();
        // SAFETY: the pointer is never null, and the guard protects it.
        read(unsafe { &*guard.protect(&self.1, Acquire) })
    }

    fn write(&self, value: T) {
        let guard = self.0.enter();
        let old = guard.swap(&self.1, Box::into_raw(Box::new(value)), AcqRel);
        // SAFETY: the swap unlinked it, and it is a box.
        unsafe { guard.defer_retire(old, seize::reclaim::boxed) };
    }
}

const EACH: u64 = 1_000_000;

/// Each thread stores once in `period` operations, or never, and checks what it loads.
fn mix<C: Cell<[u64; 2]>>(threads: usize, period: Option<u64>) -> impl FnMut() -> Duration {
    let cell = C::new([0, !0]);
    let (rounds, loads) = period.map_or((1, 1000), |period| (1000 / period, period - 1));
    move || {
        steady(threads, |_| {
            || {
                for round in 0..rounds {
                    (0..loads).for_each(|_| assert!(cell.read(|pair| pair[0] == !pair[1])));
                    if period.is_some() {
                        cell.write([round, !round]);
                    }
                }
                1000
            }
        })
    }
}

/// How many old values are alive after ten million stores, while one reader holds a guard.
fn garbage<C: Cell<Counted>>(alive: &'static AtomicUsize) -> usize {
    let (cell, barrier) = (C::new(Counted::new(alive)), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| cell.read(|_| [barrier.wait(), barrier.wait()]));
        barrier.wait();
        (0..10_000_000).for_each(|_| cell.write(Counted::new(alive)));
        let old = alive.load(Relaxed) - 1;
        barrier.wait();
        old
    })
}

struct Counted(&'static AtomicUsize);

impl Counted {
    fn new(alive: &'static AtomicUsize) -> Self {
        alive.fetch_add(1, Relaxed);
        Self(alive)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

fn counter() -> &'static AtomicUsize {
    Box::leak(Box::default())
}

type Large = (Counted, Vec<u8>);

/// The most MiB alive at once, as one thread writes a million empty values and then 2,000 of 1 MiB.
fn large_values(write: impl Fn(Large)) -> usize {
    let (small, large) = (counter(), counter());
    (0..1_000_000).for_each(|_| write((Counted::new(small), Vec::new())));
    let alive = (0..2_000).map(|_| {
        let value = (Counted::new(large), black_box(vec![1; 1 << 20]));
        let alive = large.load(Relaxed);
        write(value);
        alive
    });
    alive.max().expect("there were writes")
}

fn garbage_figures() -> String {
    let stalled = [
        ("waitless", garbage::<AtomicBox<_>>(counter())),
        ("arc-swap", garbage::<arc_swap::ArcSwap<_>>(counter())),
        ("haphazard", garbage::<haphazard::AtomicPtr<_>>(counter())),
        ("seize", garbage::<Seize<_>>(counter())),
        ("crossbeam-epoch", garbage::<crossbeam_epoch::Atomic<_>>(counter())),
    ];
    let first = || (Counted::new(counter()), Vec::new());
    let (boxed, cell) = (AtomicBox::new(first()), mcas::Cell::new(first()));
    let (ours, papaya, dashmap) = (HashMap::new(), papaya::HashMap::new(), dashmap::DashMap::new());
    let swap = arc_swap::ArcSwap::from_pointee(first());
    let large = [
        ("waitless HashMap", large_values(|value| _ = ours.insert(0, value))),
        ("waitless AtomicBox", large_values(|value| boxed.store(value))),
        ("waitless Cell", large_values(|value| cell.store(value))),
        ("papaya", large_values(|value| _ = papaya.pin().insert(0, value))),
        ("dashmap", large_values(|value| _ = dashmap.insert(0, value))),
        ("arc-swap", large_values(|value| swap.store(Arc::new(value)))),
    ];
    let (mut text, mut plotted) = (String::new(), Vec::new());
    for (heading, label, counts) in [
        (
            "10 million stores past a stalled reader | old values alive",
            "stalled reader",
            &stalled[..],
        ),
        ("1 MiB values, after a million small ones | most MiB alive", "1 MiB values", &large[..]),
    ] {
        let _ = writeln!(text, "| {heading} |\n|---|--:|");
        for (name, alive) in counts {
            let _ = writeln!(text, "| {name} | {alive} |");
            plotted.push((format!("{label}: {name}"), *alive as f64));
        }
        text += "\n";
    }
    text + &bars("garbage", "Values alive", "", &plotted)
}

/// Barriers and writes a second, with each thread storing into a box of its own as fast as it can.
fn barrier_rates() -> String {
    let mut table =
        String::from("| writers | barriers a second | stores for each barrier |\n|--:|--:|--:|\n");
    for writers in [1, 2, 16] {
        let (stores, before) = (AtomicUsize::new(0), parts::barriers());
        let start = |_| {
            let (cell, stores) = (AtomicBox::new(0), &stores);
            move || {
                (0..1000).for_each(|number: u64| cell.store(number));
                stores.fetch_add(1000, Relaxed);
                1000
            }
        };
        let time = timed(|| [(); 5].map(|()| steady(writers, start)));
        let barriers = (parts::barriers() - before) as f64;
        let (rate, each) = (barriers / time.as_secs_f64(), stores.into_inner() as f64 / barriers);
        let _ = writeln!(table, "| {writers} | {rate:.0} | {each:.0} |");
    }
    table
}

struct Becomes([u64; 4]);

impl Descriptor for Becomes {
    fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
        word.resolve(this, self.0[0]);
        Ok(())
    }

    fn logical_value(&self, _: &Word) -> u64 {
        self.0[0]
    }
}

fn make_and_drop<T>(make: impl Fn(Becomes) -> T, free: impl Fn(T)) -> Duration {
    timed(|| (0..EACH).for_each(|n| free(black_box(make(Becomes([n; 4]))))))
}

fn main() {
    let mut suite = Suite::new("reclaim");
    let mut ratios = Vec::new();
    for threads in [1, 2] {
        for (stores, period) in [(0, None), (1, Some(100)), (10, Some(10))] {
            let outcome = suite
                .row(format!("AtomicBox, {stores}% stores, {threads} threads"), STEADY)
                .with("waitless", mix::<AtomicBox<_>>(threads, period))
                .with("arc-swap", mix::<arc_swap::ArcSwap<_>>(threads, period))
                .with("crossbeam-epoch", mix::<crossbeam_epoch::Atomic<_>>(threads, period))
                .with("haphazard", mix::<haphazard::AtomicPtr<_>>(threads, period))
                .with("seize", mix::<Seize<_>>(threads, period))
                .run();
            ratios.extend(
                outcome
                    .filter(|_| threads == 2)
                    .map(|row| row.against(&["arc-swap", "crossbeam-epoch"])),
            );
        }
    }
    suite.mean(
        "`AtomicBox` on two threads, against the better of arc-swap and crossbeam-epoch",
        ratios,
    );
    let pool = PoolManager::global().allocate_pool();
    suite
        .row("descriptor get and free, from a pool", Work::Ops(EACH))
        .with("waitless", || {
            make_and_drop(|descriptor| pool.get(descriptor), |pooled| pool.free(pooled))
        })
        .with("Box", || make_and_drop(Box::new, drop))
        .run();
    suite
        .row("descriptor get and free, from the thread's pool", Work::Ops(EACH))
        .with("waitless", || make_and_drop(rc::get_descriptor, drop))
        .with("Box", || make_and_drop(Box::new, drop))
        .run();
    suite.figure("garbage", garbage_figures);
    suite.figure("barriers", barrier_rates);
    suite.finish();
}
