//! Changing values in place through accessors, and removing them once they are empty.
#![cfg(not(waitless_loom))]

use std::hash::{Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard};
use std::thread;

use waitless_containers::hash_map::HashMap;
use waitless_containers::hash_map::TryRemoveError::{Absent, Declined, InUse, Replaced};

type Topics = HashMap<u32, Mutex<Vec<u32>>>;

/// The thread sanitizer cannot see inside a `lock` that has to wait.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    std::iter::repeat_with(|| mutex.try_lock().map_err(|_| thread::yield_now()))
        .flatten()
        .next()
        .unwrap()
}

fn is_empty(_: &u32, list: &Mutex<Vec<u32>>) -> bool {
    lock(list).is_empty()
}

/// Threads join a topic, check that they are listed, leave, and `tidy` up. It returns how often one
/// was not listed, and how many topics are left.
fn lost_and_left(rounds: u32, tidy: fn(&Topics, u32)) -> (usize, usize) {
    let topics = Topics::new();
    let subscriber = |me| {
        let is_lost = |round| {
            let topic = round % 2;
            let list = topics.access_or_insert_with(topic, Mutex::default);
            thread::yield_now();
            lock(&list).push(me);
            drop(list);
            let leave = |list: &Mutex<Vec<u32>>| lock(list).extract_if(.., |it| *it == me).count();
            let listed = topics.access(&topic).map_or(0, |list| leave(&list));
            tidy(&topics, topic);
            listed != 1
        };
        (0..rounds).filter(|&round| is_lost(round)).count()
    };
    let lost = thread::scope(|scope| {
        let threads = [0, 1, 2, 3].map(|me| scope.spawn(move || subscriber(me)));
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    (lost, topics.len())
}

#[test]
fn no_subscriber_is_lost_and_no_empty_list_is_left() {
    let tidy: fn(&Topics, u32) = |topics, topic| _ = topics.try_remove_if(&topic, is_empty);
    assert_eq!(lost_and_left(20_000, tidy), (0, 0));
}

#[test]
fn with_remove_if_subscribers_are_lost() {
    let tidy: fn(&Topics, u32) = |topics, topic| _ = topics.remove_if(&topic, is_empty);
    assert!((0..1000).any(|_| lost_and_left(200, tidy).0 > 0));
}

#[test]
fn each_refusal_names_its_cause() {
    let map = HashMap::from([(0, 0), (1, 1)]);
    let refusal = |meanwhile: &dyn Fn() -> bool| map.try_remove_if(&0, |_, _| meanwhile()).err();
    assert_eq!(refusal(&|| false), Some(Declined));
    assert_eq!(refusal(&|| map.access(&0).is_some()), Some(InUse));
    assert_eq!(refusal(&|| map.insert(0, 2).is_some()), Some(Replaced));
    assert_eq!(refusal(&|| map.update(&0, |old| old + 1).is_some()), Some(Replaced));
    let held = map.access_or_insert_with(0, || unreachable!());
    assert_eq!((refusal(&|| unreachable!()), *held), (Some(InUse), 3));
    drop(held);
    assert_eq!(refusal(&|| map.remove(&0).is_some()), Some(Absent));
    assert_eq!(refusal(&|| unreachable!()), Some(Absent));
}

#[test]
fn a_new_entry_is_in_use_from_the_start() {
    let map = HashMap::new();
    let held = map.access_or_insert_with(0, || 7);
    assert_eq!((map.try_remove(&0).err(), *held), (Some(InUse), 7));
    drop(held);
    assert_eq!(*map.try_remove(&0).unwrap(), 7);
}

#[test]
fn readers_other_keys_and_a_resize_do_not_stop_a_removal() {
    let map = HashMap::from([(0, 0), (1, 1)]);
    let removed = map.try_remove_if(&0, |_, _| {
        (2..1000).for_each(|key| _ = map.insert(key, key));
        map.get(&0).is_some() && map.access(&1).is_some()
    });
    assert_eq!((removed.map(|entry| *entry), map.len()), (Ok(0), 999));
}

/// A flag in the entry would fail this: the second condition would clear what the first must see.
#[test]
fn an_accessor_counts_against_each_condition_that_began_before_it() {
    let map = HashMap::from([(0, 0)]);
    let outer = |inner| {
        let outer = map.try_remove_if(&0, |_, _| {
            drop(map.access(&0));
            assert_eq!(map.try_remove_if(&0, |_, _| inner).is_ok(), inner);
            true
        });
        outer.err()
    };
    assert_eq!([false, true].map(outer), [Some(InUse), Some(Absent)]);
}

#[test]
fn a_panic_in_the_condition_changes_nothing() {
    let map = HashMap::from([(0, 0)]);
    let remove = || drop(map.try_remove_if(&0, |_, _| panic::resume_unwind(Box::new(()))));
    assert!(panic::catch_unwind(AssertUnwindSafe(remove)).is_err());
    assert!(map.try_remove_if(&0, |_, _| true).is_ok());
}

/// Equal to every other, and panics in its destructor if it is armed.
struct Bomb(bool);

impl PartialEq for Bomb {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Bomb {}

impl Hash for Bomb {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl Drop for Bomb {
    fn drop(&mut self) {
        if self.0 {
            panic::resume_unwind(Box::new(()));
        }
    }
}

#[test]
fn a_panic_in_dropping_what_was_not_needed_leaves_no_accessor() {
    let cases: [fn(&HashMap<Bomb, Bomb>); 3] = [
        |map| {
            map.insert(Bomb(false), Bomb(false));
            map.access_or_insert_with(Bomb(true), || Bomb(false));
        },
        |map| {
            map.insert(Bomb(false), Bomb(false));
            let value = Bomb(true);
            map.access_or_insert_with(Bomb(false), || value);
        },
        |map| {
            let overtaken = || (map.insert(Bomb(false), Bomb(false)), Bomb(true)).1;
            map.access_or_insert_with(Bomb(false), overtaken);
        },
    ];
    let check = |case: fn(&HashMap<Bomb, Bomb>)| {
        let map = HashMap::new();
        assert!(panic::catch_unwind(|| case(&map)).is_err());
        assert_eq!(map.try_remove(&Bomb(false)).err(), None);
    };
    cases.into_iter().for_each(check);
    #[cfg(waitless_sched)]
    {
        waitless_reclaim::sync::force_slow_path(true);
        cases.into_iter().for_each(check);
    }
}

#[test]
fn take_drops_the_value_if_the_key_panics() {
    let drops = waitless_testkit::Drops::new();
    let mut map = HashMap::from([(Bomb(true), drops.track(0))]);
    assert!(panic::catch_unwind(AssertUnwindSafe(|| map.take(&Bomb(false)))).is_err());
    assert!(map.is_empty());
    drops.assert_all_dropped();
}
