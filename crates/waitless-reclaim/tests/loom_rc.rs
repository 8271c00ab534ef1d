//! Descriptor pools and the helped read under loom. Readers are spawned last, since loom rarely
//! delays a load that comes before the store that it could see.
#![cfg(waitless_loom)]

mod rc_support;

use std::sync::Arc;

use loom::thread;
use rc_support::{Becomes, Cargo, Link, Standing};
use waitless_reclaim::rc::{Contents, PoolManager, Pooled, Words, announcements, get_descriptor};
use waitless_reclaim::sync::{force_slow_path, slow_paths};

/// Loom would order two threads that race to make a static, so this makes them first.
fn words() -> Arc<Words> {
    drop(get_descriptor(Becomes(0)));
    announcements();
    Arc::new(Words::new(1))
}

fn count_to(last: u64, words: &Words) {
    for value in 1..=last {
        let descriptor = get_descriptor(Becomes(value));
        drop(Standing::new(&words[0], Contents::of(value - 1), descriptor).unwrap());
    }
}

#[test]
fn a_watch_races_with_free_and_reuse() {
    loom::model(|| {
        let words = words();
        let shared = words.clone();
        let watcher = thread::spawn(move || {
            if let Some(watch) = shared[0].watch(shared[0].peek()) {
                let value = watch.logical_value(&shared[0]);
                assert!([1, 2].contains(&value));
                assert!(shared[0].try_read().is_none_or(|later| later >= value));
                assert_eq!(watch.logical_value(&shared[0]), value);
            }
        });
        count_to(2, &words);
        watcher.join().unwrap();
    });
}

#[test]
fn a_shelf_is_filled_while_it_is_emptied() {
    loom::model(|| {
        drop(words());
        let manager = Arc::new(PoolManager::new());
        let pool = manager.allocate_pool();
        let held = [1, 2].map(|value| pool.get(Becomes(value)));
        let shared = manager.clone();
        let taker = thread::spawn(move || {
            let pool = shared.allocate_pool();
            pool.free(pool.get(Becomes(3)));
        });
        for descriptor in held {
            pool.free(descriptor);
            pool.offload();
        }
        taker.join().unwrap();
        // Every element is there, and only once.
        let count = manager.allocated();
        let all: Vec<_> = (0..count as u64).map(|value| pool.get(Becomes(value))).collect();
        assert!((0..).zip(&all).all(|(value, descriptor)| descriptor.0 == value));
        assert_eq!((manager.allocated(), pool.available()), (count, 0));
    });
}

/// The gift goes to the top or below it, as the taker has or has not been there.
#[test]
fn a_shelf_is_emptied_twice_around_one_gift() {
    loom::model(|| {
        drop(words());
        let manager = Arc::new(PoolManager::new());
        let pool = manager.allocate_pool();
        let [first, second] = [1, 2].map(|value| pool.get(Becomes(value)));
        pool.free(first);
        pool.offload();
        pool.free(second);
        let shared = manager.clone();
        let taker = thread::spawn(move || {
            let pool = shared.allocate_pool();
            let held = [3, 4].map(|value| pool.get(Becomes(value)));
            assert_eq!(held.each_ref().map(|descriptor| descriptor.0), [3, 4]);
            held.into_iter().for_each(|descriptor| pool.free(descriptor));
        });
        pool.offload();
        taker.join().unwrap();
    });
}

/// Both go below the top, and race to make the places there.
#[test]
fn two_pools_give_to_a_full_shelf_and_take_from_it() {
    loom::model(|| {
        drop(words());
        let manager = Arc::new(PoolManager::new());
        let pool = manager.allocate_pool();
        let [first, second, third] = [1, 2, 3].map(|value| pool.get(Becomes(value)));
        pool.free(first);
        pool.offload();
        let shared = manager.clone();
        let give_and_take = move |descriptor| {
            let pool = shared.allocate_pool();
            pool.free(descriptor);
            pool.offload();
            pool.get(Becomes(4))
        };
        let rival = give_and_take.clone();
        let rival = thread::spawn(move || rival(second));
        let held = [give_and_take(third), rival.join().unwrap(), pool.get(Becomes(5))];
        let [a, b, c] = held.each_ref().map(Pooled::marked);
        assert!(a != b && b != c && a != c);
        assert_eq!(manager.allocated(), 3);
    });
}

#[test]
fn a_watched_descriptor_passes_to_another_pool() {
    loom::model(|| {
        drop(words());
        let manager = Arc::new(PoolManager::new());
        let pool = manager.allocate_pool();
        let descriptor = pool.get(Becomes(1));
        let watch = rc_support::watch(&descriptor).unwrap();
        let shared = manager.clone();
        let heir = thread::spawn(move || {
            assert_eq!(watch.downcast::<Becomes>().unwrap().0, 1);
            drop(watch);
            shared.allocate_pool().reclaim();
        });
        pool.free(descriptor);
        drop(pool);
        heir.join().unwrap();
        let pool = manager.allocate_pool();
        pool.free(pool.get(Becomes(2)));
        assert_eq!(manager.allocated(), 1);
    });
}

/// One thread offers `values` values in turn, each in the element of the last if that is free.
fn share(values: usize, watchers: usize) {
    loom::model(move || {
        drop(words());
        let (link, cargoes) = (Arc::new(Link::default()), [(); 2].map(|()| Cargo::default()));
        let spawn = |_| {
            let link = link.clone();
            thread::spawn(move || {
                link.watch().inspect(|cargo| assert_eq!(cargo.drops(), 0)).is_some()
            })
        };
        let watchers: Vec<_> = (0..watchers).map(spawn).collect();
        cargoes[..values].iter().for_each(|cargo| link.offer(cargo.clone()));
        watchers.into_iter().for_each(|watcher| _ = watcher.join().unwrap());
        assert!(cargoes[..values].iter().all(|cargo| cargo.drops() == 1));
    });
}

#[test]
fn the_last_holder_drops_a_shared_value_while_its_element_is_reused() {
    share(2, 1);
}

#[test]
fn two_watchers_join_a_shared_value_as_it_is_closed() {
    share(1, 2);
}

#[test]
fn a_read_is_helped() {
    loom::model(|| {
        let words = words();
        let shared = words.clone();
        let reader = thread::spawn(move || {
            force_slow_path(true);
            let before = shared[0].peek().value().unwrap_or(1);
            assert!((before..=2).contains(&shared[0].read()));
            assert_eq!(slow_paths(), 1);
        });
        count_to(2, &words);
        reader.join().unwrap();
        assert_eq!(words[0].read(), 2);
    });
}
