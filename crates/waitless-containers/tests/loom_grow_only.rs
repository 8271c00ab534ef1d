//! `DynamicArray` and `HashTable` under loom.
#![cfg(waitless_loom)]

mod common;

use common::Masked;
use loom::sync::Arc;
use loom::thread;
use waitless_containers::dynamic_array::Growth;
use waitless_containers::{Arena, DynamicArray, HashTable};

/// Two pushes race at index `filled`, while a third thread reads.
fn pushes_race(filled: usize) {
    loom::model(move || {
        let mut array = DynamicArray::with_growth(Growth::new(1, 4.0).unwrap());
        array.extend(0..filled);
        let array = Arc::new(array);
        let push = |array: Arc<DynamicArray<usize>>, value| {
            thread::spawn(move || assert_eq!(array.get(array.push(value)), Some(&value)))
        };
        let (pusher, shared) = (push(array.clone(), 1000), array.clone());
        // The reader starts last: loom rarely delays a load that came before the store it could see.
        let reader = thread::spawn(move || {
            assert!(shared.get(filled).is_none_or(|&value| value >= 1000));
            assert!(shared.get(filled + 1).is_none_or(|&value| value >= 1000));
        });
        array.push(1001);
        [pusher, reader].into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(array[filled] + array[filled + 1], 2001);
    });
}

#[test]
fn pushes_race_to_make_the_first_chunk() {
    pushes_race(0);
}

#[test]
fn pushes_race_to_make_the_small_directory() {
    pushes_race(3);
}

#[test]
fn pushes_race_to_make_the_large_directory() {
    pushes_race(15);
}

#[test]
fn pushes_race_to_settle() {
    pushes_race(22);
}

loom::lazy_static! {
    static ref ARENA: Arena = Arena::new();
}

/// Two threads create `keys` in a table that already holds key 0, and look for each other's.
fn creations_race(mask: u64, keys: [u64; 2]) {
    loom::model(move || {
        let table = Arc::new(HashTable::<u64, u64, 0, _>::with_hasher_in(Masked(mask), &ARENA));
        table.get_or_insert_with(&0, |_| 7);
        let other = table.clone();
        let rival = thread::spawn(move || *other.get_or_insert_with(&keys[1], |_| 1));
        let mine = *table.get_or_insert_with(&keys[0], |_| 0);
        assert!(table.get(&keys[1]).is_none_or(|&value| value < 2));
        assert_eq!(table.iter().filter(|entry| entry == &(&0, &7)).count(), 1);
        assert_eq!(mine == rival.join().unwrap(), keys[0] == keys[1]);
        assert_eq!(table.len(), if keys[0] == keys[1] { 2 } else { 3 });
    });
}

#[test]
fn one_key_has_one_winner() {
    creations_race(u64::MAX, [1, 1]);
}

#[test]
fn splits_race() {
    creations_race(u64::MAX, [1, 8]);
}

#[test]
fn equal_hashes_race_to_join_a_chain() {
    creations_race(0, [1, 2]);
}

#[test]
fn a_chain_grows_while_it_is_pushed_down() {
    creations_race(1, [1, 2]);
}
