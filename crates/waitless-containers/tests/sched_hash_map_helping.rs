//! Every kind of writer finishes an announced operation first. Harassing cannot show that for a
//! removal, which needs an insertion before it can get in the way again, and that helps too.
#![cfg(waitless_sched)]

mod common;

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::thread;

use common::Masked;
use waitless_containers::HashMap;
use waitless_reclaim::sync::force_slow_path;

thread_local! {
    static PAUSE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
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
    let writers: [(&str, Writer); 5] = [
        ("insert", |map| map.insert(Key(0), 2).is_some()),
        ("try_insert", |map| map.try_insert(Key(2), 2).is_ok()),
        ("remove", |map| map.remove(&Key(0)).is_some()),
        ("try_remove", |map| map.try_remove(&Key(0)).is_ok()),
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
