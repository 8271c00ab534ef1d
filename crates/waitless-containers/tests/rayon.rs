//! The `rayon` feature.
#![cfg(feature = "rayon")]

use rayon::ThreadPoolBuilder;
use rayon::prelude::*;
use waitless_containers::{HashMap, HashSet, InsertOnlyMap};

fn on_four_threads(test: impl FnOnce() + Send) {
    ThreadPoolBuilder::new().num_threads(4).build().unwrap().install(test);
}

/// Checks that `keys` is `0..len`, and that a large one comes in several pieces.
fn check(keys: impl ParallelIterator<Item = u32>, len: u32) {
    let push = |mut piece: Vec<u32>, key| {
        piece.push(key);
        piece
    };
    let pieces: Vec<Vec<u32>> = keys.fold(Vec::new, push).collect();
    assert!(len < 1000 || pieces.iter().all(|piece| piece.len() < len as usize / 2));
    let mut keys = pieces.concat();
    keys.sort_unstable();
    assert_eq!(keys, Vec::from_iter(0..len));
}

#[test]
fn each_entry_is_visited_once_and_the_work_is_split() {
    on_four_threads(|| {
        for len in [0, 1, 2, 5, 40, 5000] {
            let pairs = || (0..len).into_par_iter().map(|n| (n, n));
            let map: HashMap<u32, u32> = pairs().collect();
            check(map.par_iter().map(|entry| *entry), len);
            check(map.into_par_iter().map(|(key, _)| key), len);

            let mut map = InsertOnlyMap::new();
            map.par_extend(pairs());
            check(map.par_iter().map(|(&key, _)| key), len);
            check(map.into_par_iter().map(|(key, _)| key), len);

            let set = HashSet::new();
            (&set).par_extend((0..len).into_par_iter().chain(0..len));
            check(set.par_iter().map(|item| *item), len);
            check(set.into_par_iter(), len);
        }
    });
}

#[test]
fn a_lasting_key_is_visited_once_while_the_table_resizes() {
    let set: HashSet<u32> = (0..200).collect();
    on_four_threads(|| {
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for _ in 0..10 {
                    (&set).extend(200..5000);
                    set.retain(|&item| item < 200);
                }
            });
            while !writer.is_finished() {
                check(set.par_iter().map(|item| *item).filter(|&item| item < 200), 200);
            }
        });
    });
}
