//! One operation stops at each of its steps in turn, while a rival runs. Freed memory is poisoned.
#![cfg(waitless_sched)]

mod common;
#[allow(dead_code, reason = "only its keys are used")]
mod one_line;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread;

use common::Masked;
use waitless_containers::HashMap;
use waitless_reclaim::sync::set_hook;

/// Never reuses memory, so a stale read always sees the poison.
struct Poison;

// SAFETY: it hands out what `System` does, and writes only to what it is given back.
unsafe impl GlobalAlloc for Poison {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { start.write_bytes(0xaa, layout.size()) };
    }
}

#[global_allocator]
static POISON: Poison = Poison;

// That allocator frees nothing.
waitless_testkit::allow_leaks!();

thread_local! {
    static STEPS: Cell<u32> = const { Cell::new(0) };
    static RIVAL: Cell<Option<Box<dyn FnOnce() + Send>>> = const { Cell::new(None) };
}

/// Runs `rival` after `steps` steps of `victim`, or gives `None` if that has fewer.
fn stall<R>(
    steps: u32,
    victim: impl FnOnce() -> R,
    rival: impl FnOnce() + Send + 'static,
) -> Option<R> {
    STEPS.set(steps);
    RIVAL.set(Some(Box::new(rival)));
    set_hook(Some(|_| match STEPS.get() {
        0 => RIVAL.take().into_iter().for_each(|rival| thread::spawn(rival).join().unwrap()),
        left => STEPS.set(left - 1),
    }));
    let result = catch_unwind(AssertUnwindSafe(victim));
    set_hook(None);
    let result = result.unwrap_or_else(|panic| resume_unwind(panic));
    RIVAL.take().is_none().then_some(result)
}

#[test]
fn a_next_table_may_go_before_its_hazard_is_published() {
    for steps in 0.. {
        let map = Arc::new(HashMap::with_hasher(Masked(u64::MAX)));
        // The last insertion starts a resize that is too large for it to finish.
        (0_u64..).take_while(|_| map.capacity() <= 72).for_each(|key| _ = map.insert(key, ()));
        let shared = map.clone();
        let rival = move || _ = (shared.reserve(150), shared.reclaim());
        let Some(capacity) = stall(steps, || map.capacity(), rival) else { break };
        assert!(matches!(capacity, 144 | 288), "{capacity} after {steps} steps");
    }
}

#[test]
fn a_claim_on_an_unused_slot_is_aborted() {
    let key = one_line::key(1, 0);
    for steps in 0.. {
        let map = Arc::new(HashMap::with_capacity_and_hasher(8, Masked(u64::MAX)));
        let shared = map.clone();
        let rival = move || _ = shared.insert(key, 2);
        let Some(()) = stall(steps, || _ = map.insert(key, 1), rival) else { break };
        assert_eq!(map.len(), 1, "after {steps} steps");
    }
}

/// Eight bytes with no destructor. `Eq` looks only at the first field, but `Hash` at the second.
#[derive(Clone, Copy)]
struct Sloppy(u32, u32);
impl PartialEq for Sloppy {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}
impl Eq for Sloppy {}
impl std::hash::Hash for Sloppy {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(self.1.into())
    }
}

#[test]
fn a_hash_that_disagrees_with_eq_hangs_no_other_key() {
    let [a, b, c, d] = [1, 2, 3, 4].map(|it| one_line::key(it, 0) as u32);
    let other = one_line::key(4, 1) as u32;
    for steps in 0.. {
        let map = Arc::new(HashMap::with_capacity_and_hasher(8, Masked(u64::MAX)));
        [Sloppy(1, a), Sloppy(2, b), Sloppy(3, c)]
            .into_iter()
            .for_each(|key| _ = map.insert(key, ()));
        let shared = map.clone();
        let rival = move || _ = (shared.remove(&Sloppy(1, a)), shared.insert(Sloppy(9, d), ()));
        let Some(()) = stall(steps, || _ = map.insert(Sloppy(9, a), ()), rival) else { break };
        let ended = stall(
            200_000,
            || _ = map.insert(Sloppy(10, other), ()),
            move || panic!("spins, stall at {steps}"),
        );
        assert!(ended.is_none());
    }
}

/// A key that will not be compared once it has been freed.
#[derive(Clone, Copy, Eq)]
struct Wary(u64);

impl std::hash::Hash for Wary {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(self.0);
    }
}

impl PartialEq for Wary {
    fn eq(&self, other: &Self) -> bool {
        assert!(![self.0, other.0].contains(&0xaaaa_aaaa_aaaa_aaaa), "a freed key was read");
        self.0 == other.0
    }
}

/// With two keys of one fingerprint the slot holds a group.
#[test]
fn a_first_attempt_confirms_each_hazard() {
    let keys = [0, 1].map(|nth| Wary(one_line::key(1, nth)));
    for count in [1, 2] {
        for steps in 0.. {
            let map = Arc::new(HashMap::with_capacity_and_hasher(8, Masked(u64::MAX)));
            keys[..count].iter().for_each(|&key| _ = map.insert(key, 1_u64));
            let shared = map.clone();
            let rival = move || (drop(shared.insert(keys[0], 2)), shared.reclaim()).1;
            let Some(seen) = stall(steps, || map.get(&keys[0]).map(|it| *it), rival) else { break };
            assert!(matches!(seen, Some(1 | 2)), "{seen:?} after {steps} steps, {count} keys");
        }
    }
}

/// The key's fingerprint lives in a group in the overflow, and a named slot is vacant.
#[test]
fn a_fingerprint_in_an_overflow_group_gets_no_second_home() {
    let map = HashMap::with_capacity_and_hasher(8, Masked(u64::MAX));
    let keys = [1, 2, 3, 4, 5].map(|it| one_line::key(it, 0));
    keys.iter().for_each(|&key| _ = map.insert(key, 1));
    map.remove(&keys[0]);
    assert_eq!(map.insert(keys[3], 2).map(|old| *old), Some(1));
}

/// An aborted claim leaves its byte behind. That slot then goes to one key of another fingerprint, or two.
#[test]
fn a_stale_byte_hides_no_key_in_the_overflow() {
    let key = one_line::key(1, 0);
    let others = [(2, 0), (3, 0), (4, 0), (4, 1)].map(|(it, nth)| one_line::key(it, nth));
    for count in [3, 4] {
        'claims: for claim in 0.. {
            for steps in 0.. {
                let map = Arc::new(HashMap::with_capacity_and_hasher(8, Masked(u64::MAX)));
                let (first, second) = (map.clone(), map.clone());
                let rival = move || _ = first.insert(key, ());
                let Some(()) = stall(claim, || _ = map.insert(key, ()), rival) else {
                    break 'claims;
                };
                let rival =
                    move || others[..count].iter().for_each(|&it| _ = second.insert(it, ()));
                let Some(found) = stall(steps, || map.get(&key).is_some(), rival) else { break };
                assert!(found, "after {claim} and {steps} steps");
            }
        }
    }
}

/// Two named slots have a key each, one has a group of three, and the overflow has one key or two.
#[test]
fn an_iteration_confirms_each_hazard_and_forgets_a_lost_attempt() {
    type Map = HashMap<u64, u64, Masked>;
    let rivals: [fn(&Map, &[u64]); 3] = [
        |map, keys| keys.iter().for_each(|&key| _ = map.insert(key, key)),
        |map, _| map.reserve(30),
        |map, keys| {
            map.reserve(30);
            keys.iter().for_each(|&key| _ = map.insert(key, key));
            map.shrink_to_fit();
        },
    ];
    // The poison passes for the second fingerprint, so a check of that cannot hide a stale read.
    let keys = [(1, 0), (0xaa, 0), (3, 0), (3, 1), (3, 2), (4, 0), (5, 0)];
    let keys = keys.map(|(it, nth)| one_line::key(it, nth));
    for (count, rival) in [6, 7].into_iter().flat_map(|count| rivals.map(|rival| (count, rival))) {
        for steps in 0.. {
            let map = Arc::new(Map::with_capacity_and_hasher(8, Masked(u64::MAX)));
            keys[..count].iter().for_each(|&key| _ = map.insert(key, key));
            let shared = map.clone();
            let rival = move || (rival(&shared, &keys[..count]), shared.reclaim()).1;
            let iterate = || map.iter().map(|entry| (*entry.key(), *entry)).collect::<Vec<_>>();
            let Some(mut seen) = stall(steps, iterate, rival) else { break };
            let mut all: Vec<_> = keys[..count].iter().map(|&key| (key, key)).collect();
            seen.sort_unstable();
            all.sort_unstable();
            assert_eq!(seen, all, "after {steps} steps");
        }
    }
}
