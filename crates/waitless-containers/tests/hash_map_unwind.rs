//! The slow path takes its records from a pool, and must not run other people's destructors there.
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

struct Plain;

impl Descriptor for Plain {
    fn complete(&self, _: &rc::Word, _: Contents) -> Result<(), TooDeep> {
        unreachable!("it is in no word")
    }

    fn logical_value(&self, _: &rc::Word) -> u64 {
        unreachable!("it is in no word")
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
fn a_request_leaves_a_strangers_descriptor_alone() {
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
    assert!(ARMED.get(), "the insertion never reached the slow path");
    assert_eq!(drops.live(), 3, "the map's two values are alive, and so is the descriptor");
    assert_eq!((result.ok(), map.len()), (Some(true), 2));
    drop(map);
    let free_another = || drop(rc::get_descriptor(Plain));
    assert!(panic::catch_unwind(free_another).is_err());
    drops.assert_all_dropped();
}

#[test]
fn a_map_can_move_into_catch_unwind() {
    fn movable<T: panic::UnwindSafe>() {}
    movable::<HashMap<String, std::cell::Cell<u8>>>();
    movable::<waitless_containers::HashSet<String>>();
}
