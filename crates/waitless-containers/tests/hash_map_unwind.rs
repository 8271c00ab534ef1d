//! The slow path uses the thread's descriptor pool, and so runs other people's hooks and destructors.
#![cfg(not(waitless_loom))]

mod common;

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use common::Masked;
use waitless_containers::HashMap;
use waitless_reclaim::progress::FAST_ATTEMPTS;
use waitless_reclaim::rc::{self, Contents, Descriptor, TooDeep};
use waitless_testkit::{Drops, Tracked};

thread_local! {
    static ARMED: Cell<bool> = const { Cell::new(false) };
    static HOOK: RefCell<Option<Box<dyn Fn()>>> = const { RefCell::new(None) };
}

/// Waits in the thread's pool, and panics at the first look after it is armed.
struct Mine {
    _value: Tracked,
}

impl Descriptor for Mine {
    fn complete(&self, _: &rc::Word, _: Contents) -> Result<(), TooDeep> {
        unreachable!("it is in no word")
    }

    fn logical_value(&self, _: &rc::Word) -> u64 {
        unreachable!("it is in no word")
    }

    fn on_is_watched(&self) -> bool {
        !ARMED.get()
    }
}

impl Drop for Mine {
    fn drop(&mut self) {
        ARMED.set(false);
        panic::resume_unwind(Box::new("planted"));
    }
}

/// All keys collide, and comparing two different ones runs the hook.
struct Key(u64);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        if self.0 != other.0 {
            HOOK.with_borrow(|hook| hook.iter().for_each(|hook| hook()));
        }
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(0);
    }
}

#[test]
fn a_strangers_panic_does_not_free_an_entry_that_a_request_has_linked() {
    let (drops, losses) = (Drops::new(), Cell::new(FAST_ATTEMPTS + 3));
    let map = Rc::new(HashMap::<Key, Tracked, _>::with_hasher(Masked(0)));
    map.insert(Key(0), drops.track(0));
    // Each attempt loses to a write of its neighbour, until some way into the slow path.
    let shared = map.clone();
    HOOK.set(Some(Box::new(move || match losses.get().checked_sub(1) {
        Some(left) => {
            losses.set(left);
            shared.insert(Key(0), drops.track(0));
        }
        None => ARMED.set(true),
    })));
    drop(rc::get_descriptor(Mine { _value: drops.track(2) }));

    let insert = || map.insert(Key(1), drops.track(1)).is_none();
    let result = panic::catch_unwind(AssertUnwindSafe(insert));
    HOOK.take();
    map.reclaim();
    assert_eq!(drops.live(), 2, "the map's two values are alive, and the descriptor is gone");
    assert_eq!((result.ok(), map.len()), (Some(true), 2));
    drop(map);
    drops.assert_all_dropped();
}
