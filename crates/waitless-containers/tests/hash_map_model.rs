//! Long seeded runs of the map beside the standard one.
#![cfg(not(waitless_loom))]

mod common;

use std::collections::HashMap as StdMap;

use common::Masked;
use waitless_containers::hash_map::{Change, HashMap};
use waitless_testkit::{Drops, Rng, Tracked, seeded};

fn run(rng: &mut Rng, mask: u64, rate: u32, keys: u64, steps: u64) {
    let drops = Drops::new();
    let map: HashMap<Box<u64>, Tracked, _> =
        HashMap::builder().expansion_rate(rate).hasher(Masked(mask)).build();
    let mut model = StdMap::new();
    for step in 0..steps {
        #[cfg(waitless_sched)]
        waitless_reclaim::sync::force_slow_path(rng.bool());
        // Phases of filling and of emptying, so that the table grows and shrinks.
        let (key, filling) = (rng.u64(..keys), (step / (4 * keys)).is_multiple_of(2));
        let boxed = Box::new(key);
        match rng.u8(..10) {
            0 => assert_eq!(map.get(&key).map(|entry| **entry), model.get(&key).copied()),
            1 => assert_eq!(map.access(&key).map(|entry| **entry), model.get(&key).copied()),
            2 | 3 => {
                let expected = model.get_mut(&key).map(|value| *value += 1).and(model.get(&key));
                let updated = map.update(&key, |value| drops.track(**value + 1));
                assert_eq!(
                    updated.map(|entry| (**entry.key(), **entry)),
                    expected.map(|&value| (key, value))
                );
            }
            4..7 if filling => assert_eq!(
                map.insert(boxed, drops.track(step)).map(|old| **old),
                model.insert(key, step)
            ),
            7 if filling => {
                let result = map.try_insert(boxed, drops.track(step));
                let expected = model.get(&key).map_or(Ok(step), |&present| Err((present, step)));
                assert_eq!(
                    result.map(|new| **new).map_err(|error| (**error.current, *error.value)),
                    expected
                );
                model.entry(key).or_insert(step);
            }
            8 if filling => assert_eq!(
                **map.get_or_insert_with(boxed, || drops.track(step)),
                *model.entry(key).or_insert(step)
            ),
            9 => {
                map.compute(boxed, |old| {
                    if old.is_none() && filling {
                        Change::Set(drops.track(step))
                    } else {
                        Change::Remove
                    }
                });
                if model.remove(&key).is_none() && filling {
                    model.insert(key, step);
                }
            }
            4 => assert_eq!(map.try_remove(&key).ok().map(|old| **old), model.remove(&key)),
            5 => {
                let even = model.get(&key).is_some_and(|value| value % 2 == 0);
                let removed = map.remove_if(&key, |_, value| **value % 2 == 0);
                assert_eq!(removed.map(|old| **old), even.then(|| model.remove(&key)).flatten());
            }
            _ => assert_eq!(map.remove(&key).map(|old| **old), model.remove(&key)),
        }
        assert_eq!(map.len(), model.len());
        if rng.u64(..keys) == 0 {
            assert_eq!(map.iter().count(), model.len());
            assert!(map.iter().all(|entry| model[&**entry.key()] == **entry));
        }
    }
    map.retain(|key, _| **key % 3 != 0);
    model.retain(|key, _| key % 3 != 0);
    assert_eq!(map.into_iter().map(|(key, value)| (*key, *value)).collect::<StdMap<_, _>>(), model);
    assert_eq!(drops.live(), 0);
}

#[test]
fn agrees_with_std_while_it_grows_and_shrinks() {
    seeded(|rng| {
        for (rate, keys) in [(1, 8), (1, 100), (1, 5000), (3, 5000), (8, 700)] {
            let steps = 10 * keys + rng.u64(..8 * keys) + 2000;
            run(rng, u64::MAX, rate, keys, steps);
        }
    });
}

#[test]
fn agrees_with_std_when_hashes_collide() {
    seeded(|rng| [0, 1, 0xf, 0xff0].into_iter().for_each(|mask| run(rng, mask, 1, 300, 8000)));
}

/// The most keys that share one slot.
fn crowding(map: &HashMap<u64, ()>) -> usize {
    map.keys().map(|key| map.position(&*key, 2).unwrap() + 1).max().unwrap()
}

#[test]
fn removing_in_iteration_order_leaves_the_rest_spread_out() {
    let map: HashMap<u64, ()> = (0..100_000).map(|key| (key, ())).collect();
    map.iter().take(99_700).for_each(|entry| _ = map.remove(entry.key()));
    assert!(crowding(&map) < 10, "after one long pass");
    for key in 100_000..150_000 {
        map.remove(map.iter().next().unwrap().key());
        map.insert(key, ());
    }
    // Evicting by region lets the sizes of regions drift a little. From one end, it would be 43.
    assert!(crowding(&map) < 25, "after evicting the first entry many times");
}

#[test]
fn an_unchanged_map_iterates_in_one_order_even_while_reads_finish_a_resize() {
    let map: HashMap<u64, u64> = (0..4700).map(|key| (key, key)).collect();
    let before: Vec<u64> = map.keys().map(|key| *key).collect();
    assert!((0..4700).all(|key| map.contains_key(&key)));
    assert!(map.values().map(|value| *value).eq(before));
}

/// In a line that could not forget, every new key would soon share the last slot.
#[test]
fn keys_that_pass_through_leave_no_slot_taken() {
    let in_last_slot = |map: &HashMap<u64, ()>| {
        map.keys().filter(|key| map.position(&**key, 1) == Some(6)).count()
    };
    let map: HashMap<_, _> = (0..1000).map(|key| (key, ())).collect();
    for key in 1000..50_000 {
        map.remove(&(key - 1000));
        map.insert(key, ());
    }
    assert!(in_last_slot(&map) < 200, "{} of 1,000 keys", in_last_slot(&map));
}

#[test]
fn get_many_agrees_with_get_and_keeps_the_order() {
    let map: HashMap<_, _> = (0..100).map(|key| ((2 * key).to_string(), key)).collect();
    let set: waitless_containers::HashSet<_> = map.keys().map(|key| key.clone()).collect();
    for len in [0, 1, 15, 16, 17, 32, 300] {
        let keys: Vec<_> = (0..len).map(|key| (key * 7 % 250).to_string()).collect();
        let found = map.get_many(keys.iter().map(String::as_str));
        assert_eq!(found.size_hint(), (len, Some(len)));
        let found: Vec<_> = found.collect();
        let expected = keys.iter().map(|key| map.get(key).map(|value| *value));
        assert!(found.iter().map(|it| it.as_deref().copied()).eq(expected));
        let items = set.get_many(&keys).map(|item| item.map(|item| item.clone()));
        assert!(items.eq(found.iter().map(|it| it.as_ref().map(|it| it.key().clone()))));
    }
    assert!(HashMap::<u64, ()>::new().get_many(&[1, 2]).all(|found| found.is_none()));
}

#[test]
fn each_lookup_of_get_many_takes_effect_when_it_is_yielded() {
    let map = HashMap::from([(0, 0), (1, 1)]);
    let mut found = map.get_many([0, 1, 2].iter().cycle()).map(|it| it.map(|it| *it));
    assert_eq!(found.next(), Some(Some(0)));
    map.remove(&1);
    (2..1000).for_each(|key| _ = map.insert(key, key));
    assert!(found.take(3).eq([None, Some(2), Some(0)]));
}
