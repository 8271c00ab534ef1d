//! Pools, watches and words.
#![cfg(not(waitless_loom))]

mod rc_support;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use rc_support::{Becomes, Standing, watch};
use waitless_reclaim::rc::{
    Contents, Descriptor, DescriptorPool, MAX_ALIGN, MAX_SIZE, PoolManager, Pooled, Shared,
    TooDeep, Word, Words, get_descriptor,
};
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[derive(Default)]
struct Log {
    events: Mutex<Vec<&'static str>>,
    refuse: AtomicBool,
    in_use: AtomicBool,
    panic: AtomicBool,
}

impl Log {
    fn note(&self, event: &'static str) {
        self.events.lock().unwrap().push(event);
    }

    fn take(&self) -> Vec<&'static str> {
        std::mem::take(&mut self.events.lock().unwrap())
    }
}

struct Spy(Arc<Log>);

impl Descriptor for Spy {
    fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
        self.0.note("complete");
        word.resolve(this, 7);
        Ok(())
    }

    fn logical_value(&self, _: &Word) -> u64 {
        7
    }

    fn on_watch(&self, _: &Word, _: Contents) -> bool {
        self.0.note("watch");
        !self.0.refuse.load(SeqCst)
    }

    fn on_unwatch(&self) {
        self.0.note("unwatch");
    }

    fn on_is_watched(&self) -> bool {
        self.0.in_use.load(SeqCst)
    }

    fn on_return_to_pool(&mut self) {
        self.0.note("return");
        assert!(!self.0.panic.load(SeqCst), "the hook panics");
    }
}

impl Drop for Spy {
    fn drop(&mut self) {
        self.0.note("drop");
    }
}

#[test]
fn an_element_is_reused_by_other_types_and_a_stale_pointer_is_harmless() {
    let (manager, log, words) = (PoolManager::new(), Arc::<Log>::default(), Words::new(1));
    let pool = manager.allocate_pool();
    let first = pool.get(Becomes(1));
    let stale = Pooled::marked(&first);
    pool.free(first);
    assert!(words[0].watch(stale).is_none());
    let second = pool.get(Spy(log.clone()));
    assert_eq!(Pooled::marked(&second), stale);
    assert!(words[0].watch(stale).is_none());
    assert!(!Pooled::is_watched(&second) && log.take().is_empty());
    drop(pool);
    drop(manager);
    assert!(words[0].watch(stale).is_none());
}

#[test]
fn every_size_fits_and_is_aligned() {
    #[repr(align(32))]
    struct Bulk<const N: usize>([u8; N]);

    impl<const N: usize> Descriptor for Bulk<N> {
        fn complete(&self, _: &Word, _: Contents) -> Result<(), TooDeep> {
            unreachable!()
        }

        fn logical_value(&self, _: &Word) -> u64 {
            unreachable!()
        }
    }

    fn check<const N: usize>() {
        let held: Vec<_> = (0..9).map(|byte| get_descriptor(Bulk([byte; N]))).collect();
        for (byte, bulk) in (0..).zip(&held) {
            assert_eq!((bulk.0, bulk.0.as_ptr().addr() % MAX_ALIGN), ([byte; N], 0));
        }
    }

    [check::<0>, check::<96>, check::<97>, check::<480>, check::<481>, check::<MAX_SIZE>]
        .iter()
        .for_each(|check| check());
}

#[test]
fn prefill_reserve_and_offload_move_elements() {
    let manager = PoolManager::new();
    let pool = DescriptorPool::prefilled::<Becomes>(&manager, 5);
    assert_eq!(pool.available(), 5);
    pool.reserve::<Becomes>(3);
    assert_eq!(pool.available(), 8);
    pool.offload();
    assert_eq!(pool.available(), 0);
    let take_all = || {
        let pool = manager.allocate_pool();
        let held: Vec<_> = (0..8).map(|value| pool.get(Becomes(value))).collect();
        held.into_iter().for_each(|descriptor| pool.free(descriptor));
    };
    // The second thread lives on what the first one's dying pool left.
    (0..2).for_each(|_| thread::scope(|scope| _ = scope.spawn(take_all)));
    assert_eq!(manager.allocated(), 8);
}

#[test]
fn a_watched_descriptor_waits_on_the_unsafe_list() {
    let (manager, log) = (PoolManager::new(), Arc::<Log>::default());
    let pool = manager.allocate_pool();
    let spy = pool.get(Spy(log.clone()));
    let [first, second] = [(); 2].map(|()| watch(&spy).unwrap());
    assert!(Pooled::is_watched(&spy) && first.marked() == Pooled::marked(&spy));
    pool.free(spy);
    drop(first);
    pool.reclaim();
    assert_eq!((pool.watched(), pool.available()), (1, 0));
    assert!(second.downcast::<Spy>().is_some() && second.downcast::<Becomes>().is_none());
    drop(second);
    assert_eq!(log.take(), ["watch", "watch", "unwatch", "unwatch"]);
    pool.free(pool.get(Becomes(0)));
    assert_eq!((pool.watched(), log.take()), (0, vec!["return", "drop"]));
}

#[test]
fn hooks_refuse_a_watch_and_keep_a_descriptor() {
    let (manager, log) = (PoolManager::new(), Arc::<Log>::default());
    let pool = manager.allocate_pool();
    let [kept, unchecked] = [(); 2].map(|()| pool.get(Spy(log.clone())));
    log.refuse.store(true, SeqCst);
    assert!(watch(&kept).is_none() && !Pooled::is_watched(&kept));
    log.in_use.store(true, SeqCst);
    assert!(Pooled::is_watched(&kept));
    pool.free(kept);
    pool.reclaim();
    assert_eq!(log.take(), ["watch"]);
    // SAFETY: it was never in a word.
    unsafe { pool.free_unchecked(unchecked) };
    assert_eq!(log.take(), ["return", "drop"]);
    log.in_use.store(false, SeqCst);
    pool.reclaim();
    assert_eq!(log.take(), ["return", "drop"]);
}

#[test]
fn a_panicking_hook_still_drops_once() {
    let (manager, log) = (PoolManager::new(), Arc::<Log>::default());
    let pool = manager.allocate_pool();
    log.panic.store(true, SeqCst);
    catch_unwind(AssertUnwindSafe(|| pool.free(pool.get(Spy(log.clone()))))).unwrap_err();
    assert_eq!(pool.get(Becomes(3)).0, 3);
    drop(pool);
    assert_eq!(log.take(), ["return", "drop"]);
}

#[test]
fn the_manager_takes_a_dying_pools_watched_elements() {
    let (manager, log) = (PoolManager::new(), Arc::<Log>::default());
    let abandon = || {
        let pool = manager.allocate_pool();
        let spy = pool.get(Spy(log.clone()));
        let watch = watch(&spy);
        pool.free(spy);
        watch
    };
    drop(thread::scope(|scope| scope.spawn(abandon).join().unwrap()));
    assert_eq!(log.take(), ["watch", "unwatch"]);
    let heir = manager.allocate_pool();
    heir.free(heir.get(Becomes(0)));
    assert_eq!((manager.allocated(), log.take()), (1, vec!["return", "drop"]));
}

#[test]
fn a_shared_value_does_not_wait_for_a_thread_that_only_looks() {
    for linked_when_it_looked in [false, true] {
        let token = Arc::new(());
        let shared = Shared::new(token.clone());
        let raw = Shared::as_raw(&shared).as_ptr();
        let mut next = None;
        let still_linked = || {
            drop(shared);
            assert_eq!(Arc::strong_count(&token), 1);
            next = Some(Shared::new(7));
            linked_when_it_looked
        };
        // SAFETY: the closure stands for a load at its start, when the handle is alive.
        assert!(unsafe { Shared::<Arc<()>>::watch(raw, still_linked) }.is_none());
        assert_ne!(Shared::as_raw(&next.unwrap()).as_ptr(), raw);
    }
}

#[test]
fn a_warm_pool_allocates_nothing() {
    let words = Words::new(1);
    let round = |value| {
        let held = [(); 40].map(|()| get_descriptor(Becomes(value)));
        for descriptor in held {
            let _standing = Standing::new(&words[0], words[0].peek(), descriptor).unwrap();
            assert_eq!(words[0].read(), value);
        }
    };
    (0..3).for_each(round);
    assert_eq!(ALLOCATOR.measure_thread(|| (0..500).for_each(round)).1.allocations, 0);
}

#[test]
fn one_thread_only_gets_and_another_only_frees() {
    let (manager, (send, receive)) = (&PoolManager::new(), mpsc::sync_channel(100));
    thread::scope(|scope| {
        scope.spawn(move || {
            let pool = manager.allocate_pool();
            (0..50_000).for_each(|value| send.send(pool.get(Becomes(value))).unwrap());
        });
        let pool = manager.allocate_pool();
        for (value, descriptor) in (0..).zip(receive) {
            assert_eq!(descriptor.0, value);
            pool.free(descriptor);
        }
    });
    // The channel, one in each thread's hand, and the freeing pool's surplus.
    assert!(manager.allocated() <= 100 + 2 + 65, "{manager:?}");
}

#[test]
fn a_mark_fails_exchanges_and_outlives_a_descriptor() {
    let words = Words::from_iter([Word::MAX]);
    let word = &words[0];
    let standing = Standing::new(word, word.peek(), get_descriptor(Becomes(4))).unwrap();
    let before = word.peek();
    word.mark();
    assert!(word.peek().is_marked() && word.peek().is_descriptor());
    assert_eq!((word.peek().unmarked(), word.read()), (before, 4));
    drop(standing);
    let found = word.compare_exchange(Contents::of(4), 5).unwrap_err();
    assert_eq!((found.is_marked(), found.value()), (true, Some(4)));
    word.compare_exchange(found, 5).unwrap();
    assert_eq!((word.peek().is_marked(), word.read()), (true, 5));
    catch_unwind(|| Contents::of(Word::MAX + 1)).unwrap_err();
}

#[test]
fn reading_leaves_a_descriptor_and_removing_completes_it() {
    let (words, log) = (Words::new(1), Arc::<Log>::default());
    let word = &words[0];
    let _standing = Standing::new(word, word.peek(), get_descriptor(Spy(log.clone()))).unwrap();
    let seen = word.peek();
    assert_eq!((word.read(), word.peek(), log.take()), (7, seen, vec!["watch", "unwatch"]));
    (0..2).for_each(|_| assert_eq!(word.remove_descriptor(seen), Ok(Contents::of(7))));
    assert_eq!(log.take(), ["watch", "complete", "unwatch"]);
}

#[test]
fn a_cycle_of_descriptors_ends_in_too_deep() {
    struct Cycle(AtomicUsize);

    impl Descriptor for Cycle {
        fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
            self.0.fetch_add(1, SeqCst);
            word.remove_descriptor(this).map(drop)
        }

        fn logical_value(&self, _: &Word) -> u64 {
            0
        }
    }

    let words = Words::new(1);
    let cycle = Standing::new(&words[0], Contents::of(0), get_descriptor(Cycle(0.into()))).unwrap();
    for _ in 0..2 {
        words[0].remove_descriptor(words[0].peek()).unwrap_err();
        assert!((8..=256).contains(&cycle.1.0.swap(0, SeqCst)));
    }
    assert!(!Pooled::is_watched(&cycle.1));
}

#[test]
fn words_are_linearizable() {
    (2..=4).for_each(|threads| rc_support::workload().run_free(threads, 300, 10));
}
