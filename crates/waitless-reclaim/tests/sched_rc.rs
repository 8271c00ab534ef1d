//! Words, pools and announcements under the adversarial scheduler.
#![cfg(waitless_sched)]

mod rc_support;

use std::cell::Cell;
use std::sync::Mutex;

use rc_support::{Becomes, Cargo, Link, Standing};
use waitless_reclaim::progress::{self, Announcements, Operation, Record};
use waitless_reclaim::rc::{
    Contents, DescriptorPool, PoolManager, Pooled, Shared, Word, Words, get_descriptor,
};
use waitless_reclaim::sync::{AtomicU64, Edge, Ordering::SeqCst, set_hook};
use waitless_testkit::{Bounds, Scenario, Strategy};

/// A word that always holds a descriptor, so a read never finds a plain value.
struct Churn {
    words: Words,
    /// The handle of the descriptor in the word. No step is taken under the lock.
    standing: Mutex<Vec<Pooled<Becomes>>>,
}

impl Churn {
    fn new() -> Self {
        let churn = Self { words: Words::new(1), standing: Mutex::default() };
        churn.replace();
        churn
    }

    fn word(&self) -> &Word {
        &self.words[0]
    }

    /// Installs a descriptor at another address than the last few, so that a watch always fails.
    /// Only one thread calls it.
    fn replace(&self) {
        let next = get_descriptor(Becomes(0));
        // SAFETY: it is kept until it has been replaced, or the word is gone.
        unsafe { self.word().install(self.word().peek(), Pooled::marked(&next)) }.unwrap();
        let mut standing = self.standing.lock().unwrap();
        standing.push(next);
        let oldest = (standing.len() > 30).then(|| standing.remove(0));
        drop(standing);
        drop(oldest);
    }
}

#[test]
fn a_starved_reader_is_helped() {
    for readers in [1, 3] {
        let bounds = Bounds::new(1 + readers).writers(1);
        let report = Scenario::new(&format!("rc starved read, {readers} readers"), Churn::new)
            .thread(|churn, turn| turn.op("install", || churn.replace()))
            .threads(readers, |churn, turn| assert_eq!(turn.op("read", || churn.word().read()), 0))
            .strategies(&[Strategy::Harass, Strategy::Freeze, Strategy::Random][..4 - readers])
            .rounds(1)
            .stall(4)
            .bound_for("read", bounds.read())
            .bound_for("install", bounds.install())
            .run();
        assert!(report["read"].slow > 0 && report["read"].forced > 0);
    }
}

#[test]
fn removing_races_with_freeing_and_reuse() {
    let report = Scenario::new("rc remove_descriptor", || Words::new(1))
        .thread(|words, turn| {
            let (word, value) = (&words[0], turn.rng().u64(..9));
            let new = || Standing::new(word, word.peek(), get_descriptor(Becomes(value))).unwrap();
            let standing = turn.op("install", new);
            turn.op("resolve", || drop(standing));
            assert_eq!(word.peek(), Contents::of(value));
        })
        .threads(2, |words, turn| {
            turn.op("remove_descriptor", || words[0].remove_descriptor(words[0].peek())).unwrap();
        })
        .stall(5)
        .bound(Bounds::descriptor())
        // Three loads of the word and one of the seats, a count in and out, and at most two exchanges.
        .bound_for("remove_descriptor", 8)
        .run();
    assert!(report["remove_descriptor"].worst >= 7, "it must have met a descriptor");
}

#[test]
fn words_are_linearizable() {
    for threads in 2..=4 {
        let scenario =
            rc_support::workload().scenario(&format!("rc word, {threads} threads"), threads);
        let strategies = [Strategy::Harass, Strategy::Random, Strategy::Freeze];
        let report = scenario
            .strategies(&strategies[..if threads == 2 { 3 } else { 2 }])
            .rounds(3)
            .burst(2)
            .stall(5)
            .schedules(200)
            .bound(Bounds::new(threads).install())
            .bound_for("Read", Bounds::new(threads).read())
            .run();
        assert!(report["Read"].forced > 0);
    }
}

/// Spares end up with the global manager: those of two rounds that free 66, at worst one to a batch.
const BATCHES: u64 = 2 * 66;

#[test]
fn getting_and_freeing_pass_elements_between_threads() {
    type State = (PoolManager, Mutex<Vec<(u64, Pooled<Becomes>)>>);
    Scenario::new("rc pool", State::default)
        .threads(2, |(manager, held), turn| {
            let (pool, value) = (manager.allocate_pool(), turn.rng().u64(..Word::MAX));
            let descriptor = turn.op("get", || pool.get(Becomes(value)));
            held.lock().unwrap().push((value, descriptor));
            turn.op("drop pool", || drop(pool));
        })
        .thread(|(manager, held), turn| {
            let pool = manager.allocate_pool();
            // Enough for one of the frees to offload.
            let mut batch = std::mem::take(&mut *held.lock().unwrap());
            batch.extend((0..66).map(|value| (value, get_descriptor(Becomes(value)))));
            for (value, descriptor) in batch {
                assert_eq!(descriptor.0, value, "two owners shared an element");
                turn.op("free", || pool.free(descriptor));
            }
            turn.op("drop pool", || drop(pool));
        })
        .strategies(&[Strategy::Harass])
        .rounds(1)
        .bound(Bounds::pool(BATCHES))
        .run();
}

#[test]
fn getting_and_freeing_survive_frozen_threads() {
    Scenario::new("rc shelves", PoolManager::new)
        .threads(2, |manager, turn| {
            let (pool, value) = (manager.allocate_pool(), turn.rng().u64(..Word::MAX));
            let descriptor = turn.op("get", || pool.get(Becomes(value)));
            turn.op("offload", || pool.offload());
            assert_eq!(descriptor.0, value, "two owners shared an element");
            turn.op("free", || pool.free(descriptor));
            turn.op("offload", || pool.offload());
        })
        .stall(9)
        .bound(Bounds::pool(BATCHES))
        .run();
}

/// A manager with `count` batches of one element.
fn stocked(count: usize) -> PoolManager {
    let manager = PoolManager::new();
    drop(Vec::from_iter((0..count).map(|_| DescriptorPool::prefilled::<Becomes>(&manager, 1))));
    manager
}

#[test]
fn no_schedule_makes_a_pool_allocate_beside_spares() {
    const SPARES: usize = 7;
    Scenario::new("rc spares", || stocked(SPARES))
        .threads(3, |manager, turn| {
            let pool = manager.allocate_pool();
            let descriptor = turn.op("get", || pool.get(Becomes(0)));
            pool.free(descriptor);
            turn.op("offload", || pool.offload());
        })
        .stall(6)
        .bound(Bounds::pool(SPARES as u64))
        .check(|manager| {
            assert_eq!(manager.allocated(), SPARES);
            drop(DescriptorPool::prefilled::<Becomes>(&manager, SPARES));
            assert_eq!(manager.allocated(), SPARES, "an element was lost");
        })
        .run();
}

#[test]
fn a_shared_value_is_dropped_once_and_by_a_holder() {
    Scenario::new("rc shared", <(Link, Mutex<Vec<Cargo>>)>::default)
        .thread(|(link, offered), turn| {
            let cargo = Cargo::default();
            let ours = cargo.clone();
            offered.lock().unwrap().push(cargo);
            turn.op("offer", || link.offer(ours));
        })
        .threads(2, |(link, _), turn| {
            let held = turn.op("watch", || link.watch());
            assert!(held.as_ref().is_none_or(|cargo| cargo.drops() == 0));
            turn.op("let go", || drop(held));
        })
        .stall(5)
        .bound_for("let go", Bounds::descriptor())
        // It makes one value, and lets go of another.
        .bound_for("offer", 2 * Bounds::descriptor())
        // Two loads of the link, a count in and out, joining the holders, and a count if it is the first.
        .bound_for("watch", 6)
        .check(|(_, offered)| assert!(offered.lock().unwrap().iter().all(|each| each.drops() == 1)))
        .run();
}

/// The holder that reached zero pauses before it closes, while a watcher joins and leaves.
#[test]
fn a_late_closer_keeps_the_element_from_its_next_tenant() {
    thread_local!(static RAW: Cell<*mut u8> = const { Cell::new(std::ptr::null_mut()) });

    fn overtake(edge: Edge) {
        if edge == Edge::After {
            set_hook(None);
            // SAFETY: the closure stands for a load just before this step, when a handle was alive.
            drop(unsafe { Shared::<Cargo>::watch(RAW.get(), || true) }.unwrap());
            assert_ne!(Shared::as_raw(&Shared::new(0)).as_ptr(), RAW.get());
        }
    }

    let cargo = Cargo::default();
    let shared = Shared::new(cargo.clone());
    RAW.set(Shared::as_raw(&shared).as_ptr());
    set_hook(Some(overtake));
    drop(shared);
    assert_eq!(cargo.drops(), 1);
    let tenants = Vec::from_iter((0..200).map(Shared::new));
    assert!(tenants.iter().any(|tenant| Shared::as_raw(tenant).as_ptr() == RAW.get()));
}

/// Reads a counter that stays still for two loads, which a harassed thread never sees alone.
struct Steady(AtomicU64);

fn try_steady(counter: &AtomicU64) -> Option<u64> {
    Some(counter.load(SeqCst)).filter(|&first| counter.load(SeqCst) == first)
}

impl Operation<AtomicU64> for Steady {
    fn is_complete(&self) -> bool {
        self.0.load(SeqCst) != u64::MAX
    }

    fn attempt(this: &Record<Self>, counter: &AtomicU64) {
        if let Some(value) = try_steady(counter) {
            _ = this.0.compare_exchange(u64::MAX, value, SeqCst, SeqCst);
        }
    }
}

#[test]
fn every_announcer_finishes() {
    let report = Scenario::new("progress", <(AtomicU64, Announcements<AtomicU64>)>::default)
        .thread(|(counter, table), turn| {
            turn.op("help", || {
                table.help(counter);
                counter.fetch_add(1, SeqCst);
            });
        })
        .threads(2, |(counter, table), turn| {
            let before = counter.load(SeqCst);
            let value = turn.op("complete", || {
                progress::fast_path(|| try_steady(counter)).unwrap_or_else(|| {
                    table.complete(counter, Steady(u64::MAX.into())).0.load(SeqCst)
                })
            });
            assert!((before..=counter.load(SeqCst)).contains(&value));
        })
        .rounds(1)
        .stall(4)
        // An attempt is two loads.
        .bound_for("help", Bounds::new(3).writers(1).help(2) + 1)
        .bound_for("complete", Bounds::new(3).writers(1).attempts(2) + 1)
        .run();
    assert!(report["complete"].slow > 0 && report["complete"].forced > 0);
}
