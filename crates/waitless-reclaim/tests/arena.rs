//! The arena on real threads.
#![cfg(not(waitless_loom))]

use std::alloc::Layout;
use std::sync::LazyLock;
use std::{slice, thread};

use waitless_reclaim::Arena;

#[test]
fn allocations_are_aligned_and_never_overlap() {
    let arena = Arena::new();
    let fill = |seed: u64| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let one = |_| {
            let most = if rng.u8(..50) == 0 { 40_000 } else { 90 };
            let layout = Layout::from_size_align(rng.usize(..most), 1 << rng.u8(..13)).unwrap();
            let zeroed = rng.bool();
            let start =
                if zeroed { arena.alloc_zeroed(layout) } else { arena.alloc_layout(layout) };
            assert_eq!(start.addr().get() % layout.align(), 0);
            let (start, byte) = (start.as_ptr(), rng.u8(1..));
            // SAFETY: the arena gave us this much, and it is read only once it is initialised.
            unsafe {
                assert!(
                    !zeroed || slice::from_raw_parts(start, layout.size()).iter().all(|&b| b == 0)
                );
                start.write_bytes(byte, layout.size());
                (slice::from_raw_parts(start, layout.size()), byte)
            }
        };
        (0..3000).map(one).collect::<Vec<_>>()
    };
    let all: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..4).map(|seed| scope.spawn(move || fill(seed))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert!(all.iter().all(|(bytes, byte)| bytes.iter().all(|b| b == byte)));
    assert_eq!(arena.size(), all.iter().map(|(bytes, _)| bytes.len()).sum::<usize>());
    assert!(arena.capacity() >= arena.size());
}

#[test]
fn rewinding_reuses_blocks_whichever_thread_comes_next() {
    let mut arena = Arena::new();
    assert_eq!((arena.alloc(()), arena.capacity()), (&mut (), 0));
    let fill =
        |arena: &Arena| (0..200_000_u64).for_each(|n| assert_eq!(*arena.alloc([n; 2]), [n; 2]));
    for round in 0..8 {
        if round % 2 == 0 {
            fill(&arena);
        } else {
            thread::scope(|scope| scope.spawn(|| fill(&arena)).join().unwrap());
        }
        assert_eq!(arena.size(), 3_200_000);
        assert!(arena.capacity() < 5_000_000, "{arena:?}");
        arena.rewind();
        assert_eq!(arena.size(), 0);
        assert!(arena.capacity() > 2_500_000, "{arena:?}");
    }
}

#[test]
fn an_impossible_request_is_an_error() {
    let arena = Arena::new();
    // A 32-bit process may well have room for the largest block that can be asked for.
    let slack = if usize::BITS < 64 { 1 } else { 30 };
    for size in [isize::MAX as usize, isize::MAX as usize - slack] {
        let error = arena.try_alloc_layout(Layout::from_size_align(size, 1).unwrap()).unwrap_err();
        assert_eq!(error.to_string(), format!("cannot allocate {size} bytes aligned to 1"));
    }
    assert_eq!((&*arena.alloc_str("still works"), arena.size()), ("still works", 11));
}

#[test]
fn only_the_latest_allocation_is_taken_back() {
    let arena = Arena::new();
    for size in [24, 1 << 20] {
        let (layout, before) = (Layout::from_size_align(size, 8).unwrap(), arena.size());
        let (first, second) = (arena.alloc_zeroed(layout), arena.alloc_zeroed(layout));
        // SAFETY: it is not used again.
        unsafe { arena.give_back(first, layout) };
        assert_eq!(arena.size() - before, 2 * size);
        // SAFETY: as above.
        unsafe { arena.give_back(second, layout) };
        assert_eq!(arena.size() - before, size);
    }
    assert!(arena.capacity() < 3 << 19);
}

#[test]
fn short_lived_threads_share_blocks_and_may_allocate_as_they_exit() {
    static ARENA: LazyLock<Arena> = LazyLock::new(Arena::new);
    struct AllocatesOnExit;
    impl Drop for AllocatesOnExit {
        fn drop(&mut self) {
            ARENA.alloc(1_u64);
        }
    }
    thread_local!(static EARLY: AllocatesOnExit = const { AllocatesOnExit });
    thread_local!(static LATE: AllocatesOnExit = const { AllocatesOnExit });
    for _ in 0..1000 {
        let work = || (EARLY.with(|_| ()), *ARENA.alloc(2_u64), LATE.with(|_| ()));
        thread::spawn(work).join().unwrap();
    }
    assert_eq!(ARENA.size(), 24_000);
    assert!(ARENA.capacity() < 100_000, "{:?}", *ARENA);
}
