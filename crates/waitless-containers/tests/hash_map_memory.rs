//! How much memory a `HashMap<u64, u64>` asks for, and gives back. `--nocapture` shows the figures.
#![cfg(not(waitless_loom))]

use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;

use waitless_containers::HashMap;
use waitless_containers::hash_map::Change;
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

type Map = HashMap<u64, u64>;

const WINDOW: u64 = 1_000;
const FRESH_KEYS: u64 = if cfg!(debug_assertions) { 400_000 } else { 20_000_000 };
const MANY: u64 = if cfg!(debug_assertions) { 100_000 } else { 1_000_000 };
/// What a map of `WINDOW` entries may take, with one writer's garbage.
const WINDOW_BYTES: isize = 256 << 10;

/// Counts the bytes of the whole process, so it lets one test run at a time.
struct Meter {
    start: isize,
    _alone: MutexGuard<'static, ()>,
}

impl Meter {
    fn start() -> Self {
        static ALONE: Mutex<()> = Mutex::new(());
        let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
        // A thread's registration belongs to no map.
        empty(&filled(10), 10);
        Self { start: ALLOCATOR.process().live, _alone }
    }

    fn bytes(&self) -> isize {
        ALLOCATOR.process().live - self.start
    }

    fn peak(&self, work: impl FnOnce()) -> isize {
        self.bytes() + ALLOCATOR.measure_process(work).1.peak
    }
}

fn fill(map: &Map, len: u64) {
    (0..len).for_each(|key| assert!(map.insert(key, key).is_none()));
}

fn empty(map: &Map, len: u64) {
    (0..len).for_each(|key| assert!(map.remove(&key).is_some()));
}

fn filled(len: u64) -> Map {
    let map = Map::new();
    fill(&map, len);
    map
}

fn slide(map: &Map, keys: std::ops::Range<u64>) {
    for key in keys {
        map.insert(key, key);
        assert!(map.remove(&(key - WINDOW)).is_some());
    }
}

fn elsewhere(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

#[test]
fn an_empty_map_takes_at_most_256_bytes() {
    let _meter = Meter::start();
    let (_map, usage) = ALLOCATOR.measure_thread(|| {
        let map = Box::new(Map::new());
        assert!(map.get(&1).is_none() && map.remove(&1).is_none() && map.iter().next().is_none());
        assert!(map.update(&1, |value| *value).is_none() && map.try_remove(&1).is_err());
        map.clear();
        map
    });
    println!("empty: {} bytes", usage.live);
    assert!(usage.live <= 256 && usage.allocations == 1, "{usage:?}");
}

#[test]
fn an_insert_only_map_of_one_entry_takes_under_8_kib() {
    let _meter = Meter::start();
    let (_map, usage) =
        ALLOCATOR.measure_thread(|| waitless_containers::InsertOnlyMap::from([(0_u64, 0_u64)]));
    println!("one entry: {} bytes", usage.live);
    assert!(usage.live < 8 << 10, "{usage:?}");
}

#[test]
fn a_million_entries_take_at_most_64_bytes_each() {
    let _meter = Meter::start();
    let (map, usage) = ALLOCATOR.measure_thread(|| filled(1_000_000));
    println!("a million entries: {usage:?}");
    assert!((16_000_000..=64_000_000).contains(&usage.live), "{usage:?}");
    assert!(usage.peak <= 64_000_000, "{usage:?}");
    let ((), freed) = ALLOCATOR.measure_thread(|| drop(map));
    assert!(usage.live + freed.live < 4096, "{usage:?} and then {freed:?}");
}

#[test]
fn a_thread_that_only_inserts_frees_the_tables_that_it_outgrew() {
    let meter = Meter::start();
    let map = filled(100_000);
    let before = meter.bytes();
    map.reclaim();
    let waiting = before - meter.bytes();
    assert!(waiting < before / 50, "{waiting} of {before} bytes were garbage");
}

#[test]
fn memory_is_flat_while_fresh_keys_pass_through_a_window() {
    let meter = Meter::start();
    let (map, tenth) = (filled(WINDOW), FRESH_KEYS / 10);
    let peaks: [isize; 10] = std::array::from_fn(|round| {
        let first = WINDOW + round as u64 * tenth;
        meter.peak(|| slide(&map, first..first + tenth))
    });
    println!("{FRESH_KEYS} fresh keys, peak of each tenth: {peaks:?}");
    assert!(peaks.iter().all(|&peak| peak <= WINDOW_BYTES), "{peaks:?}");
    // A batch follows the writer's speed, up to 511 entries in a map of this size. A leak of a byte
    // for each key would be ten times as much.
    assert!(peaks[9] <= peaks[1] + (32 << 10), "{peaks:?}");
}

#[test]
fn memory_is_flat_while_short_lived_threads_write() {
    let meter = Meter::start();
    let map = filled(WINDOW);
    let peak = meter.peak(|| {
        for first in (WINDOW..).step_by(200).take(500) {
            elsewhere(|| slide(&map, first..first + 200));
        }
    });
    println!("500 short-lived writers: peak {peak}");
    assert!(peak <= 2 * WINDOW_BYTES, "{peak}");
}

#[test]
fn memory_is_flat_while_values_are_replaced() {
    let meter = Meter::start();
    let map = filled(WINDOW);
    let peak = meter.peak(|| {
        for (step, key) in (0..MANY).map(|step| (step, step % WINDOW)) {
            match step % 7 {
                0 => drop(map.insert(key, step)),
                1 => drop(map.compute(key, |_| Change::Set(step))),
                2 => drop(map.try_remove(&key).map(|old| map.try_insert(key, *old))),
                _ => drop(map.update(&key, |value| value + 1)),
            }
        }
    });
    println!("replacing values: peak {peak}");
    assert!(peak <= 2 * WINDOW_BYTES, "{peak}");
}

#[test]
fn memory_is_bounded_while_a_reader_is_frozen() {
    let meter = Meter::start();
    let map = &filled(WINDOW);
    let ((frozen, is_frozen), (thaw, thawed)) = (mpsc::channel(), mpsc::channel::<()>());
    let peak = thread::scope(|scope| {
        // It stops in the middle of an operation, with one of every kind of guard.
        scope.spawn(move || {
            let (held, accessor, mut iter) = (map.get(&1), map.access(&2), map.iter());
            let first = iter.next().unwrap();
            map.remove_if(&3, |_, _| frozen.send(()).is_ok() && thawed.recv().is_ok());
            assert_eq!((*held.unwrap(), *accessor.unwrap(), *first), (1, 2, *first.key()));
        });
        is_frozen.recv().unwrap();
        let _thaw_on_drop = thaw;
        meter.peak(|| slide(map, WINDOW..WINDOW + FRESH_KEYS / 4))
    });
    println!("frozen reader: peak {peak}");
    assert!(peak <= WINDOW_BYTES, "{peak}");
}

/// Checks what is left as soon as `empty` returns.
fn gives_back(how: &str, fill: impl Fn(&Map, u64), empty: impl Fn(&Map, u64)) {
    for len in [10_000, MANY] {
        let meter = Meter::start();
        let map = Map::new();
        fill(&map, len);
        let full = meter.bytes();
        empty(&map, len);
        let left = meter.bytes();
        println!("{how}, {len} entries: {left} of {full} bytes left");
        assert!(map.is_empty() && left <= full / 4, "{how}, {len} entries: {left} of {full}");
    }
}

#[test]
fn an_iterator_that_waits_keeps_no_table() {
    let meter = Meter::start();
    let map = filled(MANY);
    let full = meter.bytes();
    // It waits inside the caller's closure, and between two calls.
    let mut waiting = map.iter();
    waiting.nth(500).unwrap();
    map.iter().enumerate().filter(|(nth, _)| *nth == 1000).for_each(|_| {
        map.clear();
        assert!(meter.bytes() <= full / 20, "{} of {full} bytes", meter.bytes());
    });
    assert!(map.is_empty());
}

#[test]
fn remove_gives_memory_back() {
    gives_back("remove", fill, empty);
}

#[test]
fn try_remove_gives_memory_back() {
    gives_back("try_remove", fill, |map, len| {
        (0..len).for_each(|key| drop(map.try_remove(&key).unwrap()));
    });
}

#[test]
fn clear_gives_memory_back() {
    gives_back("clear", fill, |map, _| map.clear());
}

#[test]
fn retain_gives_memory_back() {
    gives_back("retain", fill, |map, _| map.retain(|_, _| false));
}

#[test]
fn another_thread_gives_memory_back() {
    gives_back(
        "another thread",
        |map, len| elsewhere(|| fill(map, len)),
        |map, len| elsewhere(|| empty(map, len)),
    );
}

/// What the filling thread last learned of the table is out of date when it comes back.
#[test]
fn threads_that_take_turns_give_memory_back() {
    let _meter = Meter::start();
    for (len, last) in [(100_000, 5_000), (100_000, 20_000), (200_000, 40_000)] {
        let map = filled(len);
        elsewhere(|| (last..len).for_each(|key| assert!(map.remove(&key).is_some())));
        empty(&map, last);
        assert!(map.capacity() < 1_000, "room for {} of {len} is left", map.capacity());
    }
}

#[test]
fn several_threads_give_memory_back() {
    gives_back("four threads", fill, |map, len| {
        thread::scope(|scope| {
            let quarter = |first| (first..len).step_by(4).for_each(|key| drop(map.remove(&key)));
            let removers = [0, 1, 2, 3].map(|first| scope.spawn(move || quarter(first)));
            removers.into_iter().for_each(|remover| remover.join().unwrap());
        });
        // Each thread leaves a batch of garbage, and together they can be a quarter of a small map.
        if len < MANY {
            map.reclaim();
        }
    });
}
