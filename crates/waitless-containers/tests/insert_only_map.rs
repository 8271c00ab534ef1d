//! `InsertOnlyMap`: its operations, its layout and its limits.

mod common;

use std::collections::BTreeMap;
use std::panic::catch_unwind;

use common::Masked;
use waitless_containers::InsertOnlyMap;
use waitless_testkit::{Drops, Rng, seed};

#[test]
fn it_agrees_with_a_model_in_every_shape() {
    let mut rng = Rng::with_seed(seed());
    for rate in 1..=8 {
        for (capacity, mask) in [(0, u64::MAX), (1, 0), (5, 0xf << 60), (1000, 0xff)] {
            let builder = InsertOnlyMap::builder().capacity(capacity).expansion_rate(rate);
            let (map, mut model) = (builder.hasher(Masked(mask)).build(), BTreeMap::new());
            for value in 0..300 {
                let key = rng.u64(..100).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                assert_eq!(map.get(&key), model.get(&key));
                let kept = *model.entry(key).or_insert(value);
                if rng.bool() {
                    assert_eq!(*map.get_or_insert_with(key, || value), kept);
                } else {
                    let result = map.try_insert(key, value).map_err(|no| (*no.current, no.value));
                    assert_eq!(result, if kept == value { Ok(&value) } else { Err((kept, value)) });
                }
            }
            assert_eq!(map.len(), model.len());
            assert_eq!(map.keys().zip(map.values()).collect::<Vec<_>>(), Vec::from_iter(&map));
            assert_eq!(BTreeMap::from_iter(map), model);
        }
    }
}

#[test]
fn positions_follow_the_real_tree() {
    let path = |map: &InsertOnlyMap<u64, (), Masked>, key: u64| -> Vec<usize> {
        (0..).map_while(|depth| map.position(&key, depth)).collect()
    };
    for (rate, expected) in [(1, vec![1, 0, 0, 0, 1]), (2, vec![1, 0, 2]), (4, vec![1, 8])] {
        let builder = InsertOnlyMap::builder().capacity(2).expansion_rate(rate);
        let map = builder.hasher(Masked(u64::MAX)).build();
        map.try_insert(0b10_0001, ()).unwrap();
        assert_eq!(path(&map, 0b10_0001), [1]);
        map.try_insert(0b00_0001, ()).unwrap();
        assert_eq!(path(&map, 0b10_0001), expected);
        map.try_insert(1 << 63 | 1, ()).unwrap();
        assert_eq!(path(&map, 1).len(), 1 + map.max_depth());
        assert_eq!(path(&map.clone(), 1), path(&map, 1));
        assert_eq!(map.position(&1, usize::MAX), None);
    }
    assert_eq!(path(&InsertOnlyMap::with_hasher(Masked(u64::MAX)), 0x1234), [0x34]);
}

#[test]
fn an_absurd_capacity_is_refused() {
    for capacity in [(1 << 30) + 1, usize::MAX / 2, usize::MAX] {
        let error = InsertOnlyMap::<u8, u8>::builder().capacity(capacity).try_build().unwrap_err();
        assert!(error.to_string().contains(&capacity.to_string()));
        let panic = catch_unwind(|| InsertOnlyMap::<u8, u8>::with_capacity(capacity)).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&error.to_string()));
    }
}

#[test]
fn racing_threads_share_one_winner_and_the_losers_are_dropped() {
    let (map, drops) = (InsertOnlyMap::with_capacity(1), Drops::new());
    let fill =
        |id| Vec::from_iter((0..5000).map(|n| **map.get_or_insert_with(n, || drops.track(id))));
    let seen = std::thread::scope(|scope| {
        [0, 1, 2, 3].map(|id| scope.spawn(move || fill(id))).map(|thread| thread.join().unwrap())
    });
    assert!(seen.iter().all(|winners| *winners == seen[0]));
    assert_eq!((map.len(), drops.live()), (5000, 5000));
    drop(map);
    drops.assert_all_dropped();
}
