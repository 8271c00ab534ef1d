//! Threads copy names into one arena, which is rewound between rounds and reuses its blocks.

use std::thread;

use waitless_reclaim::Arena;

fn main() {
    let mut arena = Arena::new();
    for round in 0..3 {
        thread::scope(|scope| {
            for worker in 0..4 {
                let arena = &arena;
                scope.spawn(move || {
                    for job in 0..100_000 {
                        arena.alloc_str(&format!("worker {worker}, job {job}"));
                    }
                });
            }
        });
        println!("round {round}: {} bytes in use, {} held", arena.size(), arena.capacity());
        arena.rewind();
    }
}
