//! Jobs that only read.

use foldhash::fast::RandomState;
use waitless::containers::InsertOnlyMap;

use super::{THREADS, drawing};
use crate::keys::{BATCH, Draws, Numbered, Skew, scattered};
use crate::maps::{Dashmap, Map, Papaya, Scc, SccIndex, Waitless, filled};
use crate::{Outcome, Row, STEADY, Suite};

/// How many keys one call of `get_many` is given.
const AT_ONCE: usize = 16;
/// Enough keys to make any map far larger than the cache.
const OUT_OF_CACHE: u32 = 4_000_000;

/// Looks up a batch of keys that are all present.
#[inline]
fn hits(draws: &mut Draws, get: impl Fn(&u64) -> Option<u64>) -> u64 {
    u64::batch(draws, &mut Vec::new(), |key, number, _| assert!(get(key) == Some(number)))
}

/// Adds every peer to `row`, looking up one key at a time.
fn with_peers(row: Row<'_>, load: (usize, u32, Skew)) -> Row<'_> {
    fn plain<M: Map<u64>>(map: &M, draws: &mut Draws, (): &mut ()) -> u64 {
        hits(draws, |key| map.read(key))
    }
    let keys = load.1;
    let papaya = drawing(
        load,
        move || filled(keys),
        |map: &Papaya<u64>, draws, ()| {
            let map = map.pin();
            hits(draws, |key| map.get(key).copied())
        },
    );
    let index = drawing(
        load,
        move || filled(keys),
        |map: &SccIndex<u64>, draws, ()| {
            let guard = scc::Guard::new();
            hits(draws, |key| map.peek(key, &guard).copied())
        },
    );
    row.with("papaya", papaya)
        .with("scc", drawing(load, move || filled(keys), plain::<Scc<_>>))
        .with("dashmap", drawing(load, move || filled(keys), plain::<Dashmap<_>>))
        .with("scc HashIndex", index)
}

fn grown(keys: u32, capacity: u32) -> InsertOnlyMap<u64, u64, RandomState> {
    let map = InsertOnlyMap::with_capacity_and_hasher(capacity as usize, RandomState::default());
    scattered(keys).for_each(|number| _ = map.try_insert(u64::numbered(number), number));
    map
}

/// Lookups in an `InsertOnlyMap` of `keys` keys, which has grown from empty unless it is `sized`.
pub fn insert_only(suite: &mut Suite, keys: u32, sized: bool) -> Option<Outcome> {
    let load = (THREADS, keys, Skew::Uniform);
    let fill = move || grown(keys, if sized { keys } else { 0 });
    let ours = drawing(load, fill, |map, draws, ()| hits(draws, |key| map.get(key).copied()));
    let how = if sized { " with a capacity" } else { "" };
    let label = format!("InsertOnlyMap lookups, {keys} keys{how}, {THREADS} threads");
    with_peers(suite.row(label, STEADY).with("waitless", ours), load).run()
}

/// [`many`], in an `InsertOnlyMap`.
pub fn insert_only_many(suite: &mut Suite) -> Option<Outcome> {
    let load = (1, OUT_OF_CACHE, Skew::Uniform);
    let fill = || grown(OUT_OF_CACHE, 0);
    let ours = drawing(load, fill, |map, draws, ()| {
        for _ in 0..BATCH / AT_ONCE as u64 {
            let numbers: [u64; AT_ONCE] = std::array::from_fn(|_| draws.draw().0);
            let keys = numbers.map(u64::numbered);
            assert!(map.get_many(&keys).map(Option::<&u64>::copied).eq(numbers.map(Some)));
        }
        BATCH
    });
    let label = format!("InsertOnlyMap get_many of {AT_ONCE}, {OUT_OF_CACHE} keys, 1 thread");
    with_peers(suite.row(label, STEADY).with("waitless", ours), load).run()
}

/// `get_many` in a map that is far larger than the cache, against the peers' plain lookups.
pub fn many(suite: &mut Suite) -> Option<Outcome> {
    const KEYS: u32 = OUT_OF_CACHE;
    let load = (1, KEYS, Skew::Uniform);
    let ours = drawing(
        load,
        || filled(KEYS),
        |map: &Waitless<u64>, draws, ()| {
            for _ in 0..BATCH / AT_ONCE as u64 {
                let numbers: [u64; AT_ONCE] = std::array::from_fn(|_| draws.draw().0);
                let keys = numbers.map(u64::numbered);
                let found = map.get_many(&keys);
                assert!(found.map(|entry| entry.map(|entry| *entry)).eq(numbers.map(Some)));
            }
            BATCH
        },
    );
    let row = suite.row(format!("get_many of {AT_ONCE}, {KEYS} keys, 1 thread"), STEADY);
    with_peers(row.with("waitless", ours), load).run()
}

/// A join: finds an order, and holds on to it while it finds that order's customer in a second map.
pub fn while_holding(suite: &mut Suite) -> Option<Outcome> {
    const KEYS: u32 = 10_000;
    fn both<M: Map<u64>>() -> [M; 2] {
        [filled(KEYS), filled(KEYS)]
    }
    /// The key of the customer who made an order.
    fn buyer(order: u64) -> u64 {
        u64::numbered(u64::from(KEYS) - 1 - order)
    }
    /// `join` adds up an order and its customer.
    #[inline]
    fn joins(draws: &mut Draws, join: impl Fn(&u64) -> Option<u64>) -> u64 {
        let sum = Some(u64::from(KEYS) - 1);
        2 * u64::batch(draws, &mut Vec::new(), |key, _, _| assert!(join(key) == sum))
    }
    let load = (THREADS, KEYS, Skew::Uniform);
    let ours = drawing(load, both::<Waitless<_>>, |[orders, customers], draws, ()| {
        joins(draws, |key| {
            let order = orders.get(key)?;
            Some(*customers.get(&buyer(*order))? + *order)
        })
    });
    let papaya = drawing(load, both::<Papaya<_>>, |[orders, customers], draws, ()| {
        let (orders, customers) = (orders.pin(), customers.pin());
        joins(draws, |key| {
            let order = orders.get(key)?;
            Some(*customers.get(&buyer(*order))? + *order)
        })
    });
    let scc = drawing(load, both::<Scc<_>>, |[orders, customers], draws, ()| {
        joins(draws, |key| {
            orders.read_sync(key, |_, order| {
                customers.read_sync(&buyer(*order), |_, customer| customer + order)
            })?
        })
    });
    let dashmap = drawing(load, both::<Dashmap<_>>, |[orders, customers], draws, ()| {
        joins(draws, |key| {
            let order = orders.get(key)?;
            Some(*customers.get(&buyer(*order))? + *order)
        })
    });
    let index = drawing(load, both::<SccIndex<_>>, |[orders, customers], draws, ()| {
        let guard = scc::Guard::new();
        joins(draws, |key| {
            let order = orders.peek(key, &guard)?;
            Some(customers.peek(&buyer(*order), &guard)? + order)
        })
    });
    suite
        .row(format!("lookup while another is held, {THREADS} threads"), STEADY)
        .with("waitless", ours)
        .with("papaya", papaya)
        .with("scc", scc)
        .with("dashmap", dashmap)
        .with("scc HashIndex", index)
        .run()
}
