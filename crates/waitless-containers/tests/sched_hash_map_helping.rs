//! Every kind of writer finishes an announced operation first. Harassing cannot show that for a
//! removal, which needs an insertion before it can get in the way again, and that helps too.
#![cfg(waitless_sched)]

mod common;

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, mpsc};
use std::thread;

use common::Masked;
use waitless_containers::HashMap;
use waitless_reclaim::sync::{force_slow_path, set_hook};

thread_local! {
    static PAUSE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
    /// How many steps this thread takes before it runs its `FREEZE`.
    static STEPS: Cell<u32> = const { Cell::new(0) };
    static FREEZE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

/// All keys collide, and a thread's next comparison runs its `PAUSE`.
struct Key(u64);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        PAUSE.take().into_iter().for_each(|pause| pause());
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(0);
    }
}

type Map = HashMap<Key, u64, Masked>;
type Writer = fn(&Map) -> bool;

#[test]
fn each_writer_finishes_a_stalled_insertion() {
    let writers: [(&str, Writer); 8] = [
        ("insert", |map| map.insert(Key(0), 2).is_some()),
        ("try_insert", |map| map.try_insert(Key(2), 2).is_ok()),
        ("remove", |map| map.remove(&Key(0)).is_some()),
        ("try_remove", |map| map.try_remove(&Key(0)).is_ok()),
        ("try_remove_if", |map| map.try_remove_if(&Key(0), |_, _| true).is_ok()),
        ("access_or_insert_with", |map| *map.access_or_insert_with(Key(2), || 2) == 2),
        ("reserve", |map| map.try_reserve(100).is_ok()),
        ("update", |map| map.update(&Key(0), |_| 2).is_some()),
    ];
    for (name, write) in writers {
        let map = Arc::new(Map::with_hasher(Masked(0)));
        map.insert(Key(0), 0);
        let shared = map.clone();
        let rival = move || write(&shared) && shared.contains_key(&Key(1));
        PAUSE.set(Some(Box::new(move || {
            assert!(thread::spawn(rival).join().unwrap(), "{name} did not help");
        })));
        force_slow_path(true);
        assert!(map.insert(Key(1), 1).is_none());
        force_slow_path(false);
        assert!(PAUSE.take().is_none(), "the insertion never stalled");
    }
}

/// The helper stops at each of its steps in turn, with the request in hand, while the owner takes its
/// accessor, drops it, and removes the entry.
#[test]
fn a_late_helper_keeps_no_entry_in_use() {
    for steps in 0..800 {
        let map = Arc::new(Map::with_hasher(Masked(0)));
        let ((stop, stopped), (go, gone)) = (mpsc::channel::<()>(), mpsc::channel::<()>());
        let (start, started) = mpsc::channel();
        let shared = map.clone();
        let helper = thread::spawn(move || {
            started.recv().unwrap();
            STEPS.set(steps);
            FREEZE.set(Some(Box::new(move || _ = (drop(stop), gone.recv()))));
            set_hook(Some(|_| match STEPS.get() {
                0 => FREEZE.take().into_iter().for_each(|freeze| freeze()),
                left => STEPS.set(left - 1),
            }));
            shared.reserve(0);
            set_hook(None);
            drop(FREEZE.take());
        });
        // The key arrives after the first look, so the request finds it present.
        let create = || {
            map.insert(Key(0), 0);
            force_slow_path(true);
            PAUSE.set(Some(Box::new(move || _ = (start.send(()), stopped.recv()))));
            1
        };
        assert_eq!(*map.access_or_insert_with(Key(0), create), 0);
        force_slow_path(false);
        assert!(map.try_remove_if(&Key(0), |_, _| true).is_ok(), "stopped after {steps} steps");
        drop(go);
        helper.join().unwrap();
    }
}
