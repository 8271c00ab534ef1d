//! What bites the users of other maps cannot happen with this one.
#![cfg(not(waitless_loom))]

mod common;

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};
use std::thread;

use common::Masked;
use waitless_containers::HashMap;
use waitless_containers::hash_map::{Accessor, Change, IntoIter, Iter, Keys, Ref, TryRemoveError};
use waitless_testkit::{Drops, Tracked, forget, on_threads};

const IDENTITY: Masked = Masked(u64::MAX);

/// Panics without the noise of the panic hook.
fn blow_up() -> ! {
    panic::resume_unwind(Box::new("planted"))
}

#[track_caller]
fn blows_up<R>(work: impl FnOnce() -> R) {
    let payload = panic::catch_unwind(AssertUnwindSafe(work)).err().expect("it did not panic");
    assert_eq!(payload.downcast_ref(), Some(&"planted"));
}

fn elsewhere(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

fn filled<S: BuildHasher>(hasher: S, keys: impl Iterator<Item = u64>) -> HashMap<u64, u64, S> {
    let map = HashMap::with_hasher(hasher);
    keys.for_each(|key| drop(map.insert(key, key)));
    map
}

fn tracked(drops: Drops, len: u64) -> HashMap<Tracked, Tracked> {
    let map = HashMap::new();
    (0..len).for_each(|key| drop(map.insert(drops.track(key), drops.track(key))));
    map
}

/// Runs a closure when it is dropped.
struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

fn on_drop(work: impl FnOnce() + Send + Sync + 'static) -> OnDrop {
    OnDrop(Some(Box::new(work)))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

mod deadlocks {
    use super::*;

    #[test]
    fn writing_while_holding_a_ref() {
        let map = filled(IDENTITY, 0..1);
        let (held, accessor) = (map.get(&0).unwrap(), map.access(&0).unwrap());
        let write = || {
            map.insert(0, 1);
            assert_eq!(map.update(&0, |value| value + 1).as_deref(), Some(&2));
            assert_eq!(map.remove(&0).as_deref(), Some(&2));
            (0..5_000).for_each(|key| drop(map.insert(key, 9)));
            map.clear();
        };
        write();
        elsewhere(write);
        assert_eq!((*held, *accessor, map.len()), (0, 0, 0));
    }

    #[test]
    fn writing_while_iterating() {
        let (map, mut seen) = (filled(IDENTITY, 0..500), HashSet::new());
        for entry in &map {
            let key = *entry.key();
            assert!(seen.insert(key), "{key} came twice");
            if key < 500 {
                map.insert(key, 0);
                (1..20).for_each(|step| drop(map.insert(key + 500 * step, 0)));
            }
        }
        assert!((0..500).all(|key| seen.contains(&key)));
        map.iter().for_each(|entry| assert!(map.remove(entry.key()).is_some()));
        assert_eq!(map.len(), 0);
    }

    #[test]
    fn writing_from_inside_a_closure() {
        let (map, first) = (filled(Masked(3), 0..10), Cell::new(true));
        let updated = map.update(&1, |value| {
            if first.replace(false) {
                map.insert(1, 50);
                (10..200).for_each(|key| drop(map.insert(key, key)));
            }
            value + 1
        });
        assert_eq!(updated.as_deref(), Some(&51));
        assert_eq!(*map.get_or_insert_with(200, || *map.get_or_insert_with(200, || 7) + 1), 7);
        map.retain(|key, _| map.remove(key).is_none());
        assert!(map.is_empty());
    }

    #[test]
    fn a_closure_that_writes_a_neighbouring_key_runs_once() {
        // With equal hashes the two keys share a slot, as any two keys may by chance.
        let (map, calls) = (filled(Masked(0), 0..2), Cell::new(0));
        let updated = map.update(&0, |value| {
            calls.set(calls.get() + 1);
            assert!(calls.get() < 100, "the update never ends");
            map.insert(1, 9);
            value + 1
        });
        assert_eq!((updated.as_deref(), calls.get()), (Some(&1), 1));
        let meddle = || calls.replace(calls.get() + 1) < 100 && map.insert(1, 9).is_some();
        map.compute(2, |_| if meddle() { Change::Set(2) } else { Change::Keep });
        assert!(map.remove_if(&2, |_, _| meddle()).is_some());
        assert_eq!(calls.get(), 3);
    }
}

mod panics {
    use super::*;

    #[derive(Clone, Copy, PartialEq)]
    enum Fault {
        None,
        Hash,
        Eq,
    }

    struct Key(Tracked, Fault);

    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            if self.1 == Fault::Hash { blow_up() } else { self.0.hash(state) }
        }
    }

    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            if [self.1, other.1].contains(&Fault::Eq) { blow_up() } else { self.0 == other.0 }
        }
    }

    impl Eq for Key {}

    #[test]
    fn in_hash_eq_or_a_closure_changes_nothing_and_stops_nobody() {
        for hasher in [IDENTITY, Masked(1)] {
            let (drops, map) = (Drops::new(), HashMap::with_hasher(hasher));
            let key = |id, fault| Key(drops.track(id), fault);
            let (good, value) = (|id| key(id, Fault::None), || drops.track(1_u64));
            (0..8).for_each(|id| drop(map.insert(good(id), drops.track(0))));
            on_threads(3, |thread| {
                for (id, fault) in (0..8).cycle().zip([Fault::Hash, Fault::Eq].repeat(40)) {
                    let bad = || key(id, fault);
                    blows_up(|| map.get(&bad()));
                    blows_up(|| map.access(&bad()));
                    blows_up(|| map.insert(bad(), value()));
                    blows_up(|| map.try_insert(bad(), value()));
                    blows_up(|| map.get_or_insert_with(bad(), value));
                    blows_up(|| map.remove(&bad()));
                    blows_up(|| map.try_remove(&bad()));
                    blows_up(|| map.update(&bad(), |_| value()));
                    blows_up(|| map.compute(bad(), |_| Change::Remove));
                    blows_up(|| map.update(&good(id), |_| blow_up()));
                    blows_up(|| map.compute(good(id), |_| blow_up()));
                    blows_up(|| map.compute(good(99), |_| blow_up()));
                    blows_up(|| map.get_or_insert_with(good(99), || blow_up()));
                    blows_up(|| map.remove_if(&good(id), |_, _| blow_up()));
                    blows_up(|| map.retain(|_, _| blow_up()));
                    assert!(map.insert(good(10 + thread), value()).is_none());
                    assert!(map.try_remove(&good(10 + thread)).is_ok());
                }
            });
            assert_eq!((map.len(), map.iter().count()), (8, 8));
            assert!((0..8).all(|id| **map.get(&good(id)).unwrap() == 0));
            drop(map);
            drops.assert_all_dropped();
        }
    }

    #[test]
    fn in_the_drop_of_an_old_value_disturbs_no_operation() {
        let (drops, map) = (Drops::new(), HashMap::new());
        on_threads(2, |thread| {
            for key in (thread..2_000).step_by(2) {
                map.insert(drops.track(key), (on_drop(|| blow_up()), drops.track(key)));
                // An update that loses a race drops the value that it made, in its caller's own call.
                let update = || map.update(&key, |_| (on_drop(|| blow_up()), drops.track(key)));
                while panic::catch_unwind(AssertUnwindSafe(update)).is_err() {}
                assert_eq!(*map.remove(&key).unwrap().1, key);
            }
        });
        assert_eq!((map.len(), map.iter().count()), (0, 0));
        drop(map);
        drops.assert_all_dropped();
    }

    #[test]
    fn in_the_drop_of_the_map_still_drops_the_rest() {
        let (drops, map) = (Drops::new(), HashMap::new());
        for key in 0..100 {
            map.insert(drops.track(key), (on_drop(|| blow_up()), drops.track(key)));
        }
        blows_up(|| drop(map));
        drops.assert_all_dropped();
    }
}

mod drops {
    use super::*;

    #[test]
    fn nothing_outlives_the_map_though_its_writer_lives_on() {
        let drops = Drops::new();
        let map = tracked(drops, 1_000);
        let churn = || {
            for key in 0..1_000 {
                map.update(&key, |_| drops.track(key));
                map.remove(&(key / 2));
                map.insert(drops.track(key / 3), drops.track(key));
                _ = map.try_insert(drops.track(key), drops.track(key));
            }
        };
        on_threads(3, |_| churn());
        churn();
        elsewhere(move || drop(map));
        drops.assert_all_dropped();
    }

    #[test]
    fn forgotten_guards_keep_nothing_alive() {
        let drops = Drops::new();
        let map = tracked(drops, 6);
        let mut iter = map.iter();
        forget((iter.next(), iter, map.get(&0), map.access(&1), map.access(&2)));
        forget((map.remove(&2), map.update(&3, |_| drops.track(0)), map.access(&3)));
        forget((map.remove(&3), map.insert(drops.track(4), drops.track(0))));
        map.reclaim();
        drop(map);
        drops.assert_all_dropped();
    }

    #[test]
    fn dropping_one_map_frees_nothing_held_in_another() {
        let (ours, theirs) = (Drops::new(), Drops::new());
        let (map, other) = (tracked(ours, 100), tracked(theirs, 100));
        let refs: Vec<_> = (0..50).map(|key| map.get(&key).unwrap()).collect();
        let accessors: Vec<_> = (50..100).map(|key| map.access(&key).unwrap()).collect();
        map.clear();
        other.clear();
        drop(other);
        map.reclaim();
        assert_eq!((ours.live(), theirs.live()), (200, 0));
        assert!(refs.iter().map(|r| ***r).chain(accessors.iter().map(|a| ***a)).eq(0..100));
    }

    /// Every length is tried, so many of these maps are part way through a resize.
    #[test]
    fn drop_and_into_iter_work_in_the_middle_of_a_resize() {
        let drops = Drops::new();
        let growing = (0..330).map(|len| (len, len));
        let shrinking = (0..170).map(|len| (330, len));
        for (most, len) in growing.chain(shrinking) {
            let [dropped, whole, part] = [(); 3].map(|()| {
                let map = tracked(drops, most);
                (len..most).for_each(|key| drop(map.remove(&key)));
                (0..len.min(3)).for_each(|key| drop(map.update(&key, Tracked::clone)));
                map
            });
            drop(dropped);
            let mut pairs: Vec<_> = whole.into_iter().map(|(key, value)| (*key, *value)).collect();
            pairs.sort_unstable();
            assert!(pairs.into_iter().eq((0..len).map(|key| (key, key))), "{len} of {most}");
            let mut part = part.into_iter();
            part.by_ref().take(len as usize / 2).for_each(drop);
            assert_eq!(part.len() as u64, len - len / 2);
            drop(part);
            drops.assert_all_dropped();
        }
    }

    #[test]
    fn updates_share_a_key_that_is_not_clone_but_not_its_old_values() {
        #[derive(PartialEq, Eq, Hash)]
        struct Key(Tracked);

        let (keys, values, probes) = (Drops::new(), Drops::new(), Drops::new());
        let (map, probe) = (HashMap::new(), |id| Key(probes.track(id)));
        (0..500).for_each(|id| drop(map.insert(Key(keys.track(id)), values.track(0))));
        let bump = |id| map.update(&probe(id), |value| values.track(**value + 1)).unwrap();
        let early: Vec<_> = (0..500).map(bump).collect();
        (0..5_000).for_each(|step| drop(bump(step % 500)));
        // A guard that another test forgot may delay an entry that is given the same address.
        map.reclaim();
        assert!((1_000..1_020).contains(&values.live()), "{}", values.live());
        assert!((0..500).all(|id| **map.remove(&probe(id)).unwrap() == 11));
        map.reclaim();
        assert!((500..520).contains(&values.live()), "{}", values.live());
        assert!(early.iter().zip(0..).all(|(held, id)| (*held.key().0, ***held) == (id, 1)));
        assert_eq!((keys.created(), keys.live()), (500, 500));
        drop(early);
        drop(map);
        assert_eq!((keys.live(), values.live()), (0, 0));
    }

    #[test]
    fn no_drop_overflows_a_small_stack() {
        let work = || {
            let drops = Drops::new();
            let (map, colliding) = (tracked(drops, 50_000), HashMap::with_hasher(Masked(0)));
            (0..1_000_u64).for_each(|key| drop(colliding.insert(key, drops.track(key))));
            (0..50_000).for_each(|_| drop(map.update(&0, Tracked::clone)));
            drop((map, colliding));
            drops.assert_all_dropped();

            // The drop of each value removes the next.
            let chain = Arc::new(HashMap::new());
            for key in 0..5_000_u64 {
                let weak: Weak<HashMap<u64, OnDrop>> = Arc::downgrade(&chain);
                chain.insert(
                    key,
                    on_drop(move || _ = weak.upgrade().map(|map| map.remove(&(key + 1)).is_some())),
                );
            }
            chain.remove(&0);
            chain.reclaim();
            assert!(chain.len() < 4_999, "no destructor ran");
        };
        thread::Builder::new().stack_size(128 << 10).spawn(work).unwrap().join().unwrap();
    }
}

mod contexts {
    use super::*;

    /// Uses every kind of operation on a key of the caller's own, and leaves the key present.
    fn exercise(map: &HashMap<u64, u64>, key: u64) {
        assert!(map.insert(key, 1).is_none());
        assert_eq!(map.update(&key, |value| value + 1).as_deref(), Some(&2));
        assert_eq!(map.access(&key).as_deref(), Some(&2));
        assert_eq!(map.try_remove(&key).as_deref(), Ok(&2));
        assert_eq!(*map.get_or_insert_with(key, || 3), 3);
        assert!(map.keys().any(|other| *other == key));
        map.reclaim();
        let own = HashMap::new();
        own.insert(key, key);
        assert_eq!(own.remove(&key).as_deref(), Some(&key));
    }

    #[test]
    fn short_lived_threads() {
        let map = HashMap::new();
        (0..30).for_each(|round| on_threads(10, |thread| exercise(&map, round * 10 + thread)));
        let held = thread::scope(|scope| scope.spawn(|| map.get(&7)).join().unwrap());
        assert_eq!(map.len(), 300);
        map.clear();
        map.reclaim();
        assert_eq!(held.as_deref(), Some(&3));
    }

    #[test]
    fn thread_local_destructors() {
        thread_local! {
            static EARLY: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
            static LATE: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
        }
        static MAP: std::sync::LazyLock<HashMap<u64, u64>> = std::sync::LazyLock::new(HashMap::new);

        // One of the two runs after the library's own destructor, whichever way they are ordered.
        elsewhere(|| {
            let (send, receive) = std::sync::mpsc::sync_channel::<Ref<'_, u64, u64>>(1);
            let receive = std::sync::Mutex::new(receive);
            EARLY.set(Some(on_drop(move || {
                exercise(&MAP, 0);
                assert_eq!(*receive.lock().unwrap().recv().unwrap(), 3);
            })));
            exercise(&MAP, 1);
            send.send(MAP.get(&1).unwrap()).unwrap();
            LATE.set(Some(on_drop(|| exercise(&MAP, 2))));
        });
        // This thread's first use is in its destructor.
        elsewhere(|| EARLY.set(Some(on_drop(|| exercise(&MAP, 3)))));
        assert_eq!(MAP.len(), 4);
    }

    #[test]
    fn the_drop_of_a_stored_value() {
        let (other, map) = (Arc::new(HashMap::new()), Arc::new(HashMap::<u64, OnDrop>::new()));
        let written = Arc::new(AtomicUsize::new(0));
        for key in 0..200 {
            let (other, weak, written) = (other.clone(), Arc::downgrade(&map), written.clone());
            let value = on_drop(move || {
                if let Some(map) = weak.upgrade() {
                    map.insert(key + 1_000, on_drop(|| ()));
                    map.reclaim();
                    assert!(map.remove(&(key + 1_000)).is_some());
                    written.fetch_add(1, Relaxed);
                }
                exercise(&other, key);
            });
            map.insert(key, value);
        }
        map.retain(|key, _| *key >= 100);
        map.reclaim();
        assert!(map.len() == 100 && written.load(Relaxed) > 90);
        drop(map);
        assert_eq!(other.len(), 200);
    }
}

mod growth {
    use super::*;

    /// The most keys that share a line of the table. An operation's work grows with it.
    fn fullest_line<S: BuildHasher>(map: &HashMap<u64, u64, S>) -> usize {
        let mut lines: Vec<_> = map.keys().map(|key| map.position(&*key, 0).unwrap()).collect();
        lines.sort_unstable();
        lines.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0)
    }

    #[test]
    fn equal_hashes_do_pile_up() {
        assert_eq!(fullest_line(&filled(Masked(0), 0..100)), 100);
    }

    #[test]
    fn copying_in_iteration_order_piles_nothing_up() {
        fn copy(hasher: impl BuildHasher + Clone) {
            let (from, to) = (filled(hasher.clone(), 0..30_000), HashMap::with_hasher(hasher));
            for (copied, entry) in from.iter().enumerate() {
                to.insert(*entry.key(), *entry);
                if copied.is_power_of_two() {
                    let fullest = fullest_line(&to);
                    assert!(fullest <= 32, "{fullest} of {copied} keys share a line");
                }
            }
        }
        copy(IDENTITY);
        copy(std::hash::RandomState::new());
    }

    #[test]
    fn strided_keys_under_a_weak_hasher_pile_nothing_up() {
        let others = [3, 10, 1_000, 1_000_000_000, 832_040, 1_134_903_170, (1 << 32) + 1];
        let worst = (0..=52).map(|bits| 1 << bits).chain(others).map(|stride: u64| {
            (fullest_line(&filled(IDENTITY, (0..4_000).map(|key| key * stride))), stride)
        });
        let piled: Vec<_> = worst.filter(|&(fullest, _)| fullest > 32).collect();
        assert!(piled.is_empty(), "keys in one line, and the stride: {piled:?}");
    }

    #[test]
    fn the_expansion_rate_sets_each_step_of_growth() {
        for rate in 1..=8 {
            let map = HashMap::builder().expansion_rate(rate).build();
            let mut capacities: Vec<_> = (0..5_000)
                .map(|key| map.insert(key, key).map_or(map.capacity(), |_| unreachable!()))
                .collect();
            capacities.dedup();
            assert!(capacities.len() > 2, "{capacities:?}");
            assert!(capacities.windows(2).all(|pair| pair[1] == pair[0] << rate), "{capacities:?}");
            assert!((0..5_000).all(|key| map.remove(&key).as_deref() == Some(&key)));
        }
    }

    #[test]
    fn an_absurd_capacity_is_an_error_or_a_clear_panic() {
        for capacity in [usize::MAX, usize::MAX / 2, usize::MAX / 64 + 1, 2_000_000_000] {
            let error =
                HashMap::<u64, u64>::builder().capacity(capacity).try_build().err().unwrap();
            assert!(error.to_string().contains(&format!("room for {capacity} entries")));
            let panic = panic::catch_unwind(|| HashMap::<u64, u64>::with_capacity(capacity).len());
            assert_eq!(panic.unwrap_err().downcast_ref(), Some(&error.to_string()));
        }
    }

    #[test]
    fn len_never_wraps_below_zero() {
        let (map, done) = (HashMap::new(), AtomicBool::new(false));
        on_threads(3, |thread| {
            if thread == 0 {
                (0..50_000).for_each(|_| drop(map.insert(0, 0)));
                done.store(true, Relaxed);
            }
            while !done.load(Relaxed) {
                map.remove(&0);
                assert!(map.len() <= isize::MAX as usize);
            }
        });
        map.remove(&0);
        assert!(map.remove(&0).is_none() && map.is_empty());
    }
}

mod types {
    use super::*;

    fn round_trip<K: Hash + Eq, V: PartialEq + Debug>(
        len: u8,
        key: impl Fn(u8) -> K,
        value: impl Fn(u8) -> V,
    ) {
        let map = HashMap::new();
        (0..len).for_each(|id| assert!(map.insert(key(id), value(id)).is_none()));
        for id in 0..len {
            let old = map.get(&key(id)).unwrap();
            let new = map.update(&key(id), |_| value(id + 1)).unwrap();
            map.reclaim();
            for (entry, id) in [(&old, id), (&new, id + 1)] {
                assert!(std::ptr::from_ref(entry.key()).is_aligned());
                assert!(std::ptr::from_ref(entry.value()).is_aligned());
                assert_eq!(**entry, value(id));
            }
        }
        assert_eq!(*map.try_remove(&key(0)).unwrap(), value(1));
        assert_eq!(map.into_iter().count(), usize::from(len) - 1);
    }

    #[test]
    fn zero_sized_large_and_over_aligned() {
        #[derive(Debug, PartialEq, Eq, Hash)]
        #[repr(align(4096))]
        struct Aligned<T>(T);

        round_trip(1, |_| (), |_| ());
        round_trip(1, |_| Aligned(()), |_| Aligned(()));
        round_trip(1, |_| (), |id| id);
        round_trip(50, |id| id, |_| ());
        round_trip(50, Aligned, |id| id);
        round_trip(50, |id| id, Aligned);
        round_trip(50, |id| [id; 10_000], |id| [id; 30_000]);
    }

    #[test]
    fn borrowed_keys_and_values() {
        let (text, drops) = (String::from("to be or not to be"), Drops::new());
        let map = HashMap::new();
        on_threads(2, |_| {
            text.split(' ').for_each(|word| drop(map.insert(word, drops.track(&word[1..]))));
        });
        assert_eq!((map.len(), **map.get(&"not").unwrap()), (4, "ot"));
        drop(map);
        drops.assert_all_dropped();
    }

    #[test]
    fn a_hundred_thousand_guards_at_once() {
        let drops = Drops::new();
        let map = HashMap::new();
        (0..100_000_u64).for_each(|key| drop(map.insert(key, drops.track(key))));
        let refs: Vec<_> = (0..100_000).map(|key| map.get(&key).unwrap()).collect();
        let mut accessors: Vec<_> = (0..100_000).map(|_| map.access(&0).unwrap()).collect();
        accessors.truncate(1);
        assert_eq!(map.try_remove(&0).err(), Some(TryRemoveError::InUse));
        accessors.extend((1..100_000).map(|key| map.access(&key).unwrap()));
        accessors.retain(|accessor| accessor.key() % 2 == 0);
        map.clear();
        map.reclaim();
        assert!(drops.live() == 100_000 && refs.iter().map(|held| ***held).eq(0..100_000));
        elsewhere(|| drop(refs));
        map.reclaim();
        assert!((50_000..50_100).contains(&drops.live()), "{}", drops.live());
        assert!(accessors.iter().all(|accessor| ***accessor == *accessor.key()));
    }

    /// The negative cases are in the documentation of `HashMap`.
    const _: () = {
        const fn send<T: Send>() {}
        const fn both<T: Send + Sync>() {}
        both::<HashMap<String, Vec<u8>>>();
        both::<Ref<'_, String, Vec<u8>>>();
        both::<Accessor<'_, String, Vec<u8>>>();
        both::<Iter<'_, String, Vec<u8>>>();
        both::<Keys<'_, String, Vec<u8>>>();
        both::<IntoIter<String, Vec<u8>>>();
        send::<HashMap<String, Cell<u8>>>();
        send::<IntoIter<String, Cell<u8>>>();
    };
}
