//! `InsertOnlyMap`: its operations, its layout and its limits.

mod common;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};

use common::Masked;
use waitless_containers::InsertOnlyMap;
use waitless_testkit::{CountingAllocator, Drops, Rng, Tracked, seed};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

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

#[test]
fn every_key_is_found_while_the_shortcuts_grow_however_poor_the_hash() {
    let mut rng = Rng::with_seed(seed());
    // Good hashes, narrow ones, one crowded line, few hashes, and one hash.
    for (mask, len) in [(u64::MAX, 20_000), (0xffff, 5000), (!0xfff, 2000), (0xf, 1000), (0, 300)] {
        let map = InsertOnlyMap::with_hasher(Masked(mask));
        let key = |n: u64| n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut lent = Vec::new();
        for n in 0..len {
            assert_eq!(map.get(&key(n)), None);
            lent.push(map.try_insert(key(n), n).unwrap());
            let old = rng.u64(..=n);
            assert_eq!(map.get_key_value(&key(old)), Some((&key(old), &old)));
            assert_eq!(map.try_insert(key(old), len).unwrap_err().current, &old);
        }
        assert!((0..len).zip(lent).all(|(n, lent)| std::ptr::eq(map.get(&key(n)).unwrap(), lent)));
    }
}

#[test]
fn values_of_any_size_and_alignment_are_found_through_shortcuts() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned<T>(T);
    fn check<V: PartialEq + Debug>(value: impl Fn(u16) -> V) {
        let map: InsertOnlyMap<_, _> = (0..700).map(|n| (n, value(n))).collect();
        for n in (0..700).chain(0..700) {
            let found = map.get(&n).unwrap();
            assert!(*found == value(n) && std::ptr::from_ref(found).is_aligned());
        }
        assert_eq!(map.into_iter().filter(|(n, found)| *found == value(*n)).count(), 700);
    }
    check(|_| ());
    check(|_| Aligned(()));
    check(Aligned);
    check(|n| [n as u8; 3]);
    check(|n| [n; 50]);
    check(|n| [n; 10_000]);
}

#[test]
fn get_many_agrees_with_get_for_any_number_of_keys() {
    for (len, mask) in [(0, u64::MAX), (10, u64::MAX), (1000, u64::MAX), (100, 0)] {
        let mut map = InsertOnlyMap::with_hasher(Masked(mask));
        map.extend((0..len).map(|n: u64| (2 * n, n)));
        for count in [0, 1, 15, 16, 17, 32, 250] {
            let keys = Vec::from_iter((0..count).map(|n| n * 7 % 101));
            let mut found = map.get_many(&keys);
            for (done, key) in keys.iter().enumerate() {
                assert_eq!(found.len(), keys.len() - done);
                assert_eq!(
                    found.next(),
                    Some((key % 2 == 0 && key / 2 < len).then_some(&(key / 2)))
                );
            }
            assert_eq!((found.next(), found.next(), found.len()), (None, None, 0));
        }
    }
}

#[test]
fn get_many_is_lazy_and_its_results_outlive_the_keys() {
    let (map, taken) = (InsertOnlyMap::<String, u8>::new(), Cell::new(0));
    let key = String::from("late");
    let mut found = map.get_many(std::iter::repeat(&*key).inspect(|_| taken.set(taken.get() + 1)));
    assert_eq!(taken.get(), 0);
    assert_eq!((found.next(), taken.get()), (Some(None), 16));
    map.try_insert(key.clone(), 1).unwrap();
    let late = found.next();
    drop(key);
    assert_eq!(late, Some(Some(&1)));
}

thread_local!(static ON_EQ: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) });

/// The next comparison runs the hook.
#[derive(Debug)]
struct Hooked(Tracked);

impl Hash for Hooked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl PartialEq for Hooked {
    fn eq(&self, other: &Self) -> bool {
        ON_EQ.take().into_iter().for_each(|hook| hook());
        self.0 == other.0
    }
}

impl Eq for Hooked {}

#[test]
fn a_comparison_may_panic_or_insert() {
    let (map, drops) = (std::rc::Rc::new(InsertOnlyMap::with_hasher(Masked(0))), Drops::new());
    let key = move |n| Hooked(drops.track(n));
    map.try_insert(key(0), drops.track(0)).unwrap();
    for n in 1..100 {
        ON_EQ.set(Some(Box::new(|| resume_unwind(Box::new("planted")))));
        assert!(catch_unwind(AssertUnwindSafe(|| map.try_insert(key(n), drops.track(0)))).is_err());
        let inner = map.clone();
        ON_EQ
            .set(Some(Box::new(move || assert!(inner.try_insert(key(n), drops.track(n)).is_ok()))));
        assert_eq!(**map.try_insert(key(n), drops.track(0)).unwrap_err().current, n);
    }
    assert!((0..100).all(|n| map.get(&key(n)).is_some_and(|value| **value == n)));
    assert_eq!((map.len(), drops.live()), (100, 200));
    drop(map);
    drops.assert_all_dropped();
}

#[test]
fn panicking_destructors_leak_nothing() {
    #[derive(PartialEq, Eq, Hash)]
    struct Bomb(Tracked);
    impl Drop for Bomb {
        fn drop(&mut self) {
            if self.0.is_multiple_of(7) {
                resume_unwind(Box::new("planted"));
            }
        }
    }
    let drops = Drops::new();
    let round = |by_value| {
        let bomb = |n| Bomb(drops.track(n));
        let map: InsertOnlyMap<_, _> = (0..300).map(|n| (bomb(n), bomb(n))).collect();
        let finish = || if by_value { drop(map.into_iter()) } else { drop(map) };
        assert!(catch_unwind(AssertUnwindSafe(finish)).is_err());
        drops.assert_all_dropped();
    };
    // A thread's registration belongs to no map.
    round(false);
    assert_eq!(ALLOCATOR.measure_thread(|| [false, true].map(round)).1.live, 0);
}

#[test]
fn memory_follows_the_entries_and_not_the_refusals() {
    let (map, empty) = ALLOCATOR.measure_thread(InsertOnlyMap::<u64, u64>::new);
    assert_eq!(empty.live, 0);
    let mut used = 0;
    // The last of these ends a block, so the next place is the first of a new one.
    for (keys, limit) in [(0..1, 16 << 10), (1..64_000, 140 * 64_000)] {
        let fill = || keys.for_each(|key| assert!(map.try_insert(key, key).is_ok()));
        used += ALLOCATOR.measure_thread(fill).1.live;
        assert!(used <= limit, "{used} bytes");
        let refuse = || assert!(map.try_insert(0, 1).is_err());
        refuse();
        assert_eq!(ALLOCATOR.measure_thread(|| (0..50_000).for_each(|_| refuse())).1.live, 0);
    }
}

#[test]
fn it_has_the_auto_traits_of_its_entries() {
    fn all<T: Send + Sync + UnwindSafe + RefUnwindSafe + Unpin>() {}
    fn movable<T: Send + UnwindSafe>() {}
    all::<InsertOnlyMap<String, String>>();
    movable::<InsertOnlyMap<String, Cell<u8>>>();
}
