//! `Arena`, `DynamicArray`, `HashTable` and `InsertOnlyMap` beside their peers.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use foldhash::fast::RandomState;
use waitless::containers::{Arena, DynamicArray, HashTable};
use waitless_benches::jobs::{bulk, lookups};
use waitless_benches::{Suite, Work, corpus, on_threads, timed};

fn arena(suite: &mut Suite) {
    const EACH: usize = 200_000;
    let layout = |n: usize| Layout::from_size_align(8 + 8 * (n % 8), 8).expect("a valid layout");
    // Both sides keep every address, write to it, and have their memory back before the next batch.
    let fill = |allocate: &(dyn Fn(&mut Vec<usize>) + Sync),
                kept: &[std::sync::Mutex<Vec<usize>>]| {
        on_threads(kept.len(), |thread| allocate(&mut kept[thread].lock().expect("not poisoned")))
    };
    let touch = |start: *mut u8| {
        assert!(!start.is_null());
        // SAFETY: every allocation here has at least one byte.
        unsafe { start.write(1) };
        start.expose_provenance()
    };
    for threads in [1, 2] {
        let kept: Vec<_> = (0..threads).map(|_| Vec::with_capacity(EACH).into()).collect();
        let mut arena = Arena::new();
        suite
            .row(
                format!("Arena, 8 to 64 bytes, {threads} threads"),
                Work::Ops((threads * EACH) as u64),
            )
            .with("waitless", || {
                arena.rewind();
                let all = |kept: &mut Vec<usize>| {
                    kept.clear();
                    kept.extend((0..EACH).map(|n| touch(arena.alloc_layout(layout(n)).as_ptr())));
                };
                fill(&all, &kept)
            })
            .with("system", || {
                let all = |kept: &mut Vec<usize>| {
                    kept.clear();
                    // SAFETY: no layout is empty.
                    kept.extend((0..EACH).map(|n| touch(unsafe { System.alloc(layout(n)) })));
                };
                let free = |kept: &mut Vec<usize>| {
                    for (n, &start) in kept.iter().enumerate() {
                        // SAFETY: `all` allocated it with this layout.
                        unsafe {
                            System.dealloc(std::ptr::with_exposed_provenance_mut(start), layout(n))
                        };
                    }
                };
                let time = fill(&all, &kept);
                fill(&free, &kept);
                time
            })
            .run();
    }
}

fn push<A: Default + Sync>(
    threads: usize,
    total: usize,
    push: impl Fn(&A, u64) + Sync,
    len: impl Fn(&A) -> usize,
) -> Duration {
    let array = A::default();
    let time = on_threads(threads, |_| (0..total / threads).for_each(|n| push(&array, n as u64)));
    assert_eq!(len(&array), total);
    time
}

fn get(indices: &[u32], get: impl Fn(usize) -> Option<u64>) -> Duration {
    let mut sum = 0;
    let time = timed(|| sum = indices.iter().filter_map(|&index| get(index as usize)).sum::<u64>());
    assert_eq!(sum, indices.iter().copied().map(u64::from).sum::<u64>());
    time
}

fn array(suite: &mut Suite) {
    const TOTAL: usize = 1_000_000;
    for threads in [1, 2] {
        suite
            .row(format!("DynamicArray push, {threads} threads"), Work::Ops(TOTAL as u64))
            .with("waitless", || {
                push(
                    threads,
                    TOTAL,
                    |array: &DynamicArray<u64>, n| _ = array.push(n),
                    DynamicArray::len,
                )
            })
            .with("boxcar", || {
                push(
                    threads,
                    TOTAL,
                    |array: &boxcar::Vec<u64>, n| _ = array.push(n),
                    boxcar::Vec::count,
                )
            })
            .run();
    }
    for len in [10_000, 1_000_000] {
        let ours: DynamicArray<u64> = (0..u64::from(len)).collect();
        let theirs: boxcar::Vec<u64> = (0..u64::from(len)).collect();
        let mut rng = fastrand::Rng::with_seed(1);
        let in_order: Vec<u32> = (0..len).cycle().take(TOTAL).collect();
        let at_random: Vec<u32> = (0..TOTAL).map(|_| rng.u32(..len)).collect();
        for (order, indices) in [("in order", in_order), ("at random", at_random)] {
            suite
                .row(format!("DynamicArray get {order}, {len} elements"), Work::Ops(TOTAL as u64))
                .with("waitless", || get(&indices, |index| ours.get(index).copied()))
                .with("boxcar", || get(&indices, |index| theirs.get(index).copied()))
                .run();
        }
    }
}

fn word_count(suite: &mut Suite) {
    const PASSES: usize = 8;
    let texts = ["alice.txt", "dream.xml", "expat-reference.html", "trec-topics.sgml"]
        .map(corpus::document);
    let text: String = texts.into_iter().flatten().collect();
    let words: Vec<&str> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    if words.is_empty() {
        return;
    }
    let total = (words.len() * PASSES) as u64;
    for threads in [1, 2] {
        let shares: Vec<_> = words.chunks(words.len().div_ceil(threads)).collect();
        let share = |thread: usize| {
            (0..PASSES)
                .flat_map({
                    let share = shares[thread];
                    move |_| share
                })
                .copied()
        };
        suite
            .row(format!("HashTable word count, {threads} threads"), Work::Ops(total))
            .with("waitless", || {
                let arena = Arena::new();
                let table = HashTable::<str, AtomicU64, 16, _>::with_hasher_in(
                    RandomState::default(),
                    &arena,
                );
                let time = on_threads(threads, |thread| {
                    share(thread)
                        .for_each(|word| _ = table.get_or_default(word).fetch_add(1, Relaxed));
                });
                assert_eq!(table.iter().map(|entry| entry.1.load(Relaxed)).sum::<u64>(), total);
                time
            })
            .with("dashmap", || {
                let map = dashmap::DashMap::<Box<str>, u64, _>::with_capacity_and_hasher(
                    1 << 14,
                    RandomState::default(),
                );
                let time = on_threads(threads, |thread| {
                    share(thread).for_each(|word| {
                        if map.get_mut(word).map(|mut count| *count += 1).is_none() {
                            *map.entry(word.into()).or_default() += 1;
                        }
                    });
                });
                assert_eq!(map.iter().map(|entry| *entry).sum::<u64>(), total);
                time
            })
            .with("papaya", || {
                let map = papaya::HashMap::<Box<str>, AtomicU64, _>::with_capacity_and_hasher(
                    1 << 14,
                    RandomState::default(),
                );
                let time = on_threads(threads, |thread| {
                    let map = map.pin();
                    share(thread).for_each(|word| {
                        let count = map.get(word).unwrap_or_else(|| {
                            map.get_or_insert_with(word.into(), AtomicU64::default)
                        });
                        count.fetch_add(1, Relaxed);
                    });
                });
                assert_eq!(map.pin().values().map(|count| count.load(Relaxed)).sum::<u64>(), total);
                time
            })
            .run();
    }
}

fn main() {
    let mut suite = Suite::new("grow_only");
    arena(&mut suite);
    array(&mut suite);
    word_count(&mut suite);
    for (keys, sized) in [(2_000, false), (200_000, false), (200_000, true), (2_000_000, false)] {
        lookups::insert_only(&mut suite, keys, sized);
    }
    lookups::insert_only_many(&mut suite);
    bulk::load_insert_only(&mut suite);
    for (label, part) in [
        ("`Arena`, against the system allocator", "Arena"),
        ("`DynamicArray::push`, against boxcar", "DynamicArray push"),
        ("`DynamicArray::get`, against boxcar", "DynamicArray get"),
        ("Counting words in a `HashTable`, against the best map", "word count"),
        ("`InsertOnlyMap` lookups, against the best map", "InsertOnlyMap lookups"),
        ("Its `get_many` of 16", "get_many"),
        ("Loading it with a million", "loading"),
    ] {
        suite.mean_of_rows(label, part);
    }
    suite.finish();
}
