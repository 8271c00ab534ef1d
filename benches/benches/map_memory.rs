//! The bytes that `HashMap` and its peers ask the allocator for.

use std::fmt::Write as _;

use waitless_benches::maps::{Dashmap, Flurry, Map, Papaya, Scc, Waitless};
use waitless_benches::{Suite, bars};
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

const ENTRIES: u64 = 1_000_000;

/// The map's name, and its bytes when it is new, full, and emptied again.
fn bytes<M: Map<u64>>() -> (&'static str, [isize; 3]) {
    let before = ALLOCATOR.process().live;
    let used = || ALLOCATOR.process().live - before + size_of::<M>() as isize;
    let map = M::empty();
    let new = used();
    (0..ENTRIES).for_each(|key| map.write(key, key));
    let full = used();
    (0..ENTRIES).for_each(|key| map.delete(&key));
    (M::NAME, [new, full, used()])
}

fn memory() -> String {
    let maps = [
        bytes::<Waitless<_>>(),
        bytes::<Papaya<_>>(),
        bytes::<Scc<_>>(),
        bytes::<Dashmap<_>>(),
        bytes::<Flurry<_>>(),
    ];
    let mut table = String::from(
        "| `u64` to `u64` | bytes when new | bytes an entry, at a million | left once emptied |\n|---|--:|--:|--:|\n",
    );
    let each = maps.map(|(name, [new, full, emptied])| {
        let (each, left) = (full as f64 / ENTRIES as f64, 100.0 * emptied as f64 / full as f64);
        let _ = writeln!(table, "| {name} | {new} | {each:.1} | {left:.1}% |");
        (name.to_owned(), each)
    });
    table + "\n" + &bars("map-memory", "Bytes an entry", "B", &each)
}

fn main() {
    let mut suite = Suite::new("map_memory");
    suite.figure("bytes", memory);
    suite.finish();
}
