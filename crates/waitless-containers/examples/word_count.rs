//! Counts the words on standard input on two threads, and prints the commonest.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{io, thread};

use waitless_containers::{Arena, HashTable};

fn main() -> io::Result<()> {
    let text = io::read_to_string(io::stdin())?;
    let arena = Arena::new();
    let counts: HashTable<str, AtomicU64> = HashTable::new_in(&arena);
    let count = |first: usize| {
        for word in text.lines().skip(first).step_by(2).flat_map(str::split_whitespace) {
            counts.get_or_default(word).fetch_add(1, Relaxed);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| count(0));
        count(1);
    });
    let mut words: Vec<_> =
        counts.iter().map(|(word, count)| (count.load(Relaxed), word)).collect();
    words.sort_unstable_by(|a, b| b.0.cmp(&a.0).then(a.1.cmp(b.1)));
    words.iter().take(10).for_each(|(count, word)| println!("{count:>8} {word}"));
    Ok(())
}
