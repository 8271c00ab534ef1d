//! The arena under loom.
#![cfg(waitless_loom)]

use loom::sync::Arc;
use loom::thread;
use waitless_reclaim::Arena;

#[test]
fn first_allocations_race_to_make_the_lanes() {
    loom::model(|| {
        let arena = Arc::new(Arena::new());
        let other = arena.clone();
        let rival = thread::spawn(move || std::ptr::from_mut(other.alloc(1_u64)).addr());
        let mine = std::ptr::from_mut(arena.alloc(2_u64)).addr();
        assert!([8, 16].contains(&arena.size()));
        assert!(mine.abs_diff(rival.join().unwrap()) >= 8);
        assert_eq!(arena.size(), 16);
    });
}

#[test]
fn a_spare_block_goes_to_one_thread() {
    loom::model(|| {
        let mut arena = Arena::new();
        (0..36).for_each(|_| _ = arena.alloc_layout(std::alloc::Layout::new::<[u8; 16_000]>()));
        arena.rewind();
        let held = arena.capacity();
        assert_eq!(held, 2 << 18, "the current block and one spare");
        let arena = Arc::new(arena);
        let spawn =
            |arena: Arc<Arena>| thread::spawn(move || std::ptr::from_mut(arena.alloc(0_u8)).addr());
        let (first, second) = (spawn(arena.clone()), spawn(arena.clone()));
        assert_ne!(first.join().unwrap(), second.join().unwrap());
        assert_eq!(arena.capacity(), held + 1024);
    });
}
