//! Pools add elements only in proportion to the descriptors that are in use at once.
#![cfg(not(waitless_loom))]

mod rc_support;

use std::collections::{HashSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc;
use std::thread;

use rc_support::{Becomes, watch};
use waitless_reclaim::rc::{
    Contents, Descriptor, DescriptorPool, PoolManager, Pooled, TooDeep, Watch, Word,
};

/// The most empty elements that a pool keeps unasked.
const KEPT: usize = 64;
/// The most watched ones.
const KEPT_WATCHED: usize = 96;

fn get_many(pool: &DescriptorPool<'_>, count: usize) -> Vec<Pooled<Becomes>> {
    (0..count).map(|_| pool.get(Becomes(0))).collect()
}

/// Has `count` descriptors alive at once.
fn burst(pool: &DescriptorPool<'_>, count: usize) {
    get_many(pool, count).into_iter().for_each(|descriptor| pool.free(descriptor));
}

fn free_watched(pool: &DescriptorPool<'_>, descriptor: Pooled<Becomes>) -> Watch {
    let watch = watch(&descriptor).unwrap();
    pool.free(descriptor);
    watch
}

#[test]
fn prefilled_pools_live_on_what_earlier_ones_left() {
    let manager = PoolManager::new();
    for size in (0..300).map(|job| job * 37 % 101) {
        let pool = DescriptorPool::prefilled::<Becomes>(&manager, size);
        assert_eq!(pool.available(), size);
        burst(&pool, 1);
    }
    assert_eq!(manager.allocated(), 100);
}

#[test]
fn reserving_for_each_job_does_not_add_up() {
    for size in [1, 10, 500] {
        let manager = PoolManager::new();
        let pool = manager.allocate_pool();
        for _ in 0..200 {
            pool.reserve::<Becomes>(size);
            burst(&pool, size);
        }
        assert!(manager.allocated() <= size + KEPT, "{size}: {manager:?}");
    }
}

#[test]
fn a_reservation_is_not_given_away() {
    let manager = PoolManager::new();
    let pool = DescriptorPool::prefilled::<Becomes>(&manager, 1000);
    burst(&pool, 10);
    assert_eq!(pool.available(), 1000);
}

#[test]
fn several_getters_share_what_one_pool_frees() {
    let (manager, mut rng) = (PoolManager::new(), fastrand::Rng::with_seed(1));
    let (getters, freer) = ([(); 4].map(|()| manager.allocate_pool()), manager.allocate_pool());
    for _ in 0..300 {
        let getter = &getters[rng.usize(..4)];
        (0..rng.usize(..2000)).for_each(|_| freer.free(getter.get(Becomes(0))));
    }
    assert!(manager.allocated() <= 1 + KEPT + 4 * KEPT / 2, "{manager:?}");
}

#[test]
fn a_pool_that_needs_one_element_leaves_the_rest() {
    let manager = PoolManager::new();
    let (busy, idle) = (manager.allocate_pool(), [(); 8].map(|()| manager.allocate_pool()));
    for pool in &idle {
        burst(&busy, 2000);
        burst(pool, 1);
        assert!(pool.available() <= KEPT);
    }
    assert!(manager.allocated() <= 2000 + 8 * KEPT, "{manager:?}");
}

#[test]
fn getting_threads_share_what_one_thread_frees() {
    let (manager, (send, receive)) = (&PoolManager::new(), mpsc::sync_channel(2));
    thread::scope(|scope| {
        for send in [send.clone(), send.clone(), send] {
            scope.spawn(move || {
                let pool = manager.allocate_pool();
                (0..1000).for_each(|job| send.send(get_many(&pool, job * 37 % 201)).unwrap());
            });
        }
        let pool = manager.allocate_pool();
        receive.into_iter().flatten().for_each(|descriptor| pool.free(descriptor));
    });
    // Two jobs in the channel, and one in each thread's hands.
    assert!(manager.allocated() <= 6 * 200 + 4 * KEPT, "{manager:?}");
}

#[test]
fn a_manager_that_only_frees_does_not_hoard() {
    let managers = [(); 2].map(|()| PoolManager::new());
    let [getter, freer] = managers.each_ref().map(PoolManager::allocate_pool);
    let mut elements = HashSet::new();
    for _ in 0..200_000 {
        let descriptor = getter.get(Becomes(0));
        elements.insert(Pooled::marked(&descriptor));
        freer.free(descriptor);
    }
    // They pass through the global manager, so the other tests' elements may be among them.
    assert!(elements.len() < 50_000, "{}", elements.len());
}

#[test]
fn an_idle_pool_keeps_few_of_the_elements_that_it_freed_watched() {
    let manager = PoolManager::new();
    let idle = [(); 5].map(|()| manager.allocate_pool());
    for pool in &idle {
        let free = |descriptor| free_watched(pool, descriptor);
        let _watches: Vec<_> = get_many(pool, 2000).into_iter().map(free).collect();
        assert!(pool.watched() <= KEPT_WATCHED, "{pool:?}");
    }
    assert!(manager.allocated() <= 2000 + 5 * (KEPT + KEPT_WATCHED), "{manager:?}");
}

#[test]
fn long_watches_do_not_keep_other_elements_from_their_turn() {
    for short_lived_pools in [false, true] {
        let manager = PoolManager::new();
        let (getter, mut freer) = (manager.allocate_pool(), manager.allocate_pool());
        let free = |descriptor| free_watched(&freer, descriptor);
        let _long: Vec<_> = get_many(&getter, 300).into_iter().map(free).collect();
        let mut passing = VecDeque::new();
        for _ in 0..30_000 {
            passing.push_back(free_watched(&freer, getter.get(Becomes(0))));
            passing.drain(..passing.len().saturating_sub(200));
            if short_lived_pools {
                freer = manager.allocate_pool();
            }
        }
        assert!(manager.allocated() <= 3 * (300 + 200), "{manager:?}");
    }
}

#[test]
fn reclaim_reaches_what_a_live_pool_left_with_the_manager() {
    let manager = PoolManager::new();
    let [idle, other] = [(); 2].map(|()| manager.allocate_pool());
    let free = |descriptor| free_watched(&idle, descriptor);
    let mut watches: Vec<_> = get_many(&idle, 1000).into_iter().map(free).collect();
    other.reclaim();
    assert!(other.watched() <= KEPT_WATCHED && other.available() == 0, "{other:?}");
    watches.clear();
    other.reclaim();
    assert_eq!(other.watched(), 0);
    other.reserve::<Becomes>(1000 - KEPT - KEPT_WATCHED);
    assert_eq!(manager.allocated(), 1000);
}

#[test]
fn a_panicking_destructor_loses_no_element() {
    struct Bomb;

    impl Descriptor for Bomb {
        fn complete(&self, _: &Word, _: Contents) -> Result<(), TooDeep> {
            unreachable!("it is in no word")
        }

        fn logical_value(&self, _: &Word) -> u64 {
            unreachable!("it is in no word")
        }
    }

    impl Drop for Bomb {
        fn drop(&mut self) {
            resume_unwind(Box::new(()));
        }
    }

    let manager = PoolManager::new();
    let pool = manager.allocate_pool();
    for _ in 0..10 {
        catch_unwind(AssertUnwindSafe(|| pool.free(pool.get(Bomb)))).unwrap_err();
    }
    assert_eq!(manager.allocated(), 1);
}
