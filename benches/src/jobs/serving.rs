//! Jobs in which threads both read and change a map.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use foldhash::fast::RandomState;
use waitless::containers::HashMap;

use super::{THREADS, drawing};
use crate::keys::{BATCH, Draws, Numbered, Skew};
use crate::maps::{Dashmap, Map, Papaya, Scc, Waitless};
use crate::{Outcome, STEADY, Suite, steady};

/// How many sessions each thread keeps open.
const OPEN: u32 = 10_000;

/// One thread's sessions. Their numbers count up from `first`, and the last [`OPEN`] are in the map.
struct Sessions {
    first: u64,
    next: u64,
    draws: Draws,
}

impl Sessions {
    /// Over and over: opens a session, looks up two, and closes the oldest.
    #[inline]
    fn batch(
        &mut self,
        insert: impl Fn(u64, u64),
        get: impl Fn(&u64) -> Option<u64>,
        remove: impl Fn(&u64),
    ) -> u64 {
        let open = u64::from(OPEN);
        while self.next < self.first + open {
            insert(u64::numbered(self.next), self.next);
            self.next += 1;
        }
        for newest in self.next..self.next + BATCH {
            insert(u64::numbered(newest), newest);
            for _ in 0..2 {
                let number = newest - self.draws.draw().0;
                assert!(get(&u64::numbered(number)) == Some(number));
            }
            remove(&u64::numbered(newest - open));
        }
        self.next += BATCH;
        4 * BATCH
    }
}

fn session_table<M: Map<u64>>(
    batch: impl Fn(&M, &mut Sessions) -> u64 + Sync,
) -> impl FnMut() -> Duration {
    let map = M::empty();
    let all: [_; THREADS] = std::array::from_fn(|thread| {
        let first = (thread as u64) << 48;
        Mutex::new(Sessions { first, next: first, draws: Draws::new(OPEN, Skew::Uniform) })
    });
    move || {
        let (map, batch) = (&map, &batch);
        steady(THREADS, |thread| {
            let mut sessions = all[thread].lock().expect("not poisoned");
            move || batch(map, &mut sessions)
        })
    }
}

/// A table of sessions, whose keys never recur.
pub fn sessions(suite: &mut Suite) -> Option<Outcome> {
    fn plain<M: Map<u64>>(map: &M, sessions: &mut Sessions) -> u64 {
        sessions.batch(
            |key, value| map.write(key, value),
            |key| map.read(key),
            |key| map.delete(key),
        )
    }
    suite
        .row(format!("session table, keys never recur, {THREADS} threads"), STEADY)
        .with("waitless", session_table(plain::<Waitless<_>>))
        .with(
            "papaya",
            session_table(|map: &Papaya<_>, sessions| {
                let map = map.pin();
                sessions.batch(
                    |key, value| _ = map.insert(key, value),
                    |key| map.get(key).copied(),
                    |key| _ = map.remove(key),
                )
            }),
        )
        .with("scc", session_table(plain::<Scc<_>>))
        .with("dashmap", session_table(plain::<Dashmap<_>>))
        .run()
}

/// Nine requests in ten read a page, and make and store it if it is missing. The tenth evicts one.
#[inline]
fn requests(
    draws: &mut Draws,
    scratch: &mut Vec<String>,
    is_cached: impl Fn(&str) -> bool,
    store: impl Fn(String, String),
    evict: impl Fn(&str),
) -> u64 {
    String::batch(draws, scratch, |key, _, choice| {
        if choice < u16::MAX / 10 {
            evict(key);
        } else if !is_cached(key) {
            store(key.clone(), key.repeat(4));
        }
    })
}

/// Reads the page that was found for `key`.
#[inline]
fn check(key: &str, page: &str) {
    assert!(page.as_bytes().last() == key.as_bytes().last());
}

/// A cache whose keys and values are both owned strings.
pub fn cache(suite: &mut Suite) -> Option<Outcome> {
    let load = (THREADS, 50_000, Skew::Zipf);
    let ours =
        drawing(load, HashMap::<String, String, RandomState>::default, |map, draws, scratch| {
            requests(
                draws,
                scratch,
                |key| map.get(key).map(|page| check(key, &page)).is_some(),
                |key, page| drop(map.insert(key, page)),
                |key| drop(map.remove(key)),
            )
        });
    let papaya = drawing(
        load,
        papaya::HashMap::<String, String, RandomState>::default,
        |map, draws, scratch| {
            let map = map.pin();
            requests(
                draws,
                scratch,
                |key| map.get(key).map(|page| check(key, page)).is_some(),
                |key, page| _ = map.insert(key, page),
                |key| _ = map.remove(key),
            )
        },
    );
    let scc = drawing(
        load,
        scc::HashMap::<String, String, RandomState>::default,
        |map, draws, scratch| {
            requests(
                draws,
                scratch,
                |key| map.read_sync(key, |_, page| check(key, page)).is_some(),
                |key, page| drop(map.upsert_sync(key, page)),
                |key| drop(map.remove_sync(key)),
            )
        },
    );
    let dashmap = drawing(
        load,
        dashmap::DashMap::<String, String, RandomState>::default,
        |map, draws, scratch| {
            requests(
                draws,
                scratch,
                |key| map.get(key).map(|page| check(key, &page)).is_some(),
                |key, page| drop(map.insert(key, page)),
                |key| drop(map.remove(key)),
            )
        },
    );
    suite
        .row(format!("cache of owned strings, Zipf, {THREADS} threads"), STEADY)
        .with("waitless", ours)
        .with("papaya", papaya)
        .with("scc", scc)
        .with("dashmap", dashmap)
        .run()
}

/// A counter for each key, a few of which get most of the counts.
pub fn counters(suite: &mut Suite) -> Option<Outcome> {
    let load = (THREADS, 100_000, Skew::Zipf);
    let ours =
        drawing(load, HashMap::<u64, AtomicU64, RandomState>::default, |map, draws, scratch| {
            u64::batch(draws, scratch, |&key, _, _| {
                map.get_or_insert_with(key, AtomicU64::default).fetch_add(1, Relaxed);
            })
        });
    let papaya = drawing(
        load,
        papaya::HashMap::<u64, AtomicU64, RandomState>::default,
        |map, draws, scratch| {
            let map = map.pin();
            u64::batch(draws, scratch, |&key, _, _| {
                map.get_or_insert_with(key, AtomicU64::default).fetch_add(1, Relaxed);
            })
        },
    );
    let scc = drawing(load, Scc::<u64>::empty, |map, draws, scratch| {
        u64::batch(draws, scratch, |&key, _, _| *map.entry_sync(key).or_default().get_mut() += 1)
    });
    let dashmap = drawing(load, Dashmap::<u64>::empty, |map, draws, scratch| {
        u64::batch(draws, scratch, |&key, _, _| *map.entry(key).or_default() += 1)
    });
    suite
        .row(format!("counters by key, Zipf, {THREADS} threads"), STEADY)
        .with("waitless", ours)
        .with("papaya", papaya)
        .with("scc", scc)
        .with("dashmap", dashmap)
        .run()
}
