//! The table on real threads.
#![cfg(not(waitless_loom))]

mod common;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use common::Masked;
use waitless_containers::{Arena, DynamicArray, HashTable};

#[test]
fn agrees_with_a_btree_however_poor_the_hash() {
    for mask in [u64::MAX, 0, 3, 3 << 62, 0x8000_0001_0000_0001] {
        let (arena, mut rng) = (Arena::new(), fastrand::Rng::with_seed(mask));
        let table = HashTable::<u64, u32, 2, _>::with_hasher_in(Masked(mask), &arena);
        let mut model = BTreeMap::new();
        for value in 0..3000 {
            let key = rng.u64(..500).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            assert_eq!(table.get(&key), model.get(&key));
            assert_eq!(
                table.get_or_insert_with(&key, |_| value),
                model.entry(key).or_insert(value)
            );
        }
        assert_eq!((table.len(), table.iter().count()), (model.len(), model.len()));
        assert_eq!(
            table.iter().map(|(&key, &value)| (key, value)).collect::<BTreeMap<_, _>>(),
            model
        );
    }
}

#[test]
fn racing_threads_share_one_value_for_each_key() {
    let arena = Arena::new();
    let table: HashTable<str, _, 4> = HashTable::new_in(&arena);
    thread::scope(|scope| {
        for id in 0..4 {
            let table = &table;
            scope.spawn(move || {
                for key in 0..20_000 {
                    table.get_or_insert_with(&key.to_string(), DynamicArray::new_in).push(id);
                }
            });
        }
    });
    assert_eq!((table.len(), table.iter().count()), (20_000, 20_000));
    assert!(table.iter().all(|(_, ids)| ids.len() == 4 && ids.iter().sum::<i32>() == 6));
}

#[test]
fn sorted_keys_in_one_link_are_compared_once_each() {
    thread_local!(static COMPARED: Cell<usize> = const { Cell::new(0) });
    #[derive(Clone, Eq)]
    struct Key(u64);
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }
    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            COMPARED.set(COMPARED.get() + 1);
            self.0 == other.0
        }
    }
    let arena = Arena::new();
    let table = HashTable::<Key, u64, 0, _>::with_hasher_in(Masked(u64::MAX), &arena);
    for n in (0..100_000).chain(0..100_000) {
        assert_eq!(*table.get_or_insert_with(&Key(n), |_| n), n);
    }
    assert_eq!(COMPARED.get(), 100_000);
    assert!(arena.size() < 100 * 100_000);
}

#[test]
fn a_key_is_copied_only_on_creation() {
    let arena = Arena::new();
    let table: HashTable<[u8], AtomicUsize> = HashTable::new_in(&arena);
    table.get_or_default(b"key").fetch_add(1, Relaxed);
    let size = arena.size();
    assert_eq!((table.get_or_default(b"key").load(Relaxed), arena.size()), (1, size));
}

#[test]
fn renders_in_key_order() {
    let arena = Arena::new();
    let table: HashTable<str, &str, 8> = HashTable::new_in(&arena);
    for word in ["pear", "apple", "fig"] {
        table.get_or_insert_with(word, |arena| arena.alloc_str(&word.to_uppercase()));
    }
    assert_eq!(table.to_string(), "apple->APPLE\nfig->FIG\npear->PEAR\n");
}

#[test]
fn keys_and_values_are_dropped_once_whether_they_win_lose_or_panic() {
    let (token, arena) = (Arc::new(0), Arena::new());
    let table: HashTable<(u32, Arc<i32>), _, 1> = HashTable::new_in(&arena);
    for key in (0..100).map(|n| (n, token.clone())) {
        let outer = table.get_or_insert_with(&key, |_| {
            table.get_or_insert_with(&key, |_| ("inner", token.clone()));
            ("outer", token.clone())
        });
        assert_eq!(outer.0, "inner");
    }
    let fails = || table.get_or_insert_with(&(100, token.clone()), |_| panic!("planted"));
    assert!(catch_unwind(AssertUnwindSafe(fails)).is_err());
    assert_eq!((table.len(), Arc::strong_count(&token)), (100, 201));
    drop(table);
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn values_of_any_size_and_alignment_have_room_of_their_own() {
    #[derive(PartialEq)]
    #[repr(align(64))]
    struct Line<T>(T);
    #[derive(PartialEq)]
    #[repr(align(512))]
    struct Aligned<T>(T);
    fn check<V: PartialEq>(value: impl Fn(u32) -> V) {
        let arena = Arena::new();
        let table: HashTable<u32, V, 8> = HashTable::new_in(&arena);
        let lent = Vec::from_iter((0..2000).map(|n| table.get_or_insert_with(&n, |_| value(n))));
        for (n, lent) in (0..).zip(lent) {
            assert!(*lent == value(n) && std::ptr::from_ref(lent).is_aligned());
        }
    }
    check(|_| ());
    check(|_| Aligned(()));
    check(|n| n as u8);
    check(|n| [n; 3]);
    check(|n| [n; 17]);
    check(Line);
    check(Aligned);
}

#[test]
fn a_small_value_never_shares_a_cache_line_with_a_key() {
    let arena = Arena::new();
    let table: HashTable<str, AtomicUsize, 8> = HashTable::new_in(&arena);
    (0..2000).for_each(|n| _ = table.get_or_default(&n.to_string()));
    let keys = BTreeSet::from_iter(table.iter().map(|(key, _)| key.as_ptr().addr() / 64));
    let values = BTreeSet::from_iter(table.iter().map(|(_, value)| value.as_ptr().addr() / 64));
    assert!(keys.is_disjoint(&values) && values.len() < 1000);
}
