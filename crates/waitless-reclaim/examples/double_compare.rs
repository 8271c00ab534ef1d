//! Double-compare single-swap, built from a descriptor: change a word only if it holds what you
//! expect *and* a second location does too, at one instant.
//!
//! Here workers add to a total for as long as a gate is open, and no addition lands after it closes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::SeqCst};
use std::thread;

use waitless_reclaim::rc::{Contents, Descriptor, Pooled, TooDeep, Word, Words, get_descriptor};

const UNDECIDED: u8 = 0;
const SWAP: u8 = 1;
const KEEP: u8 = 2;

/// Helpers may outlive the caller, so it owns all that it refers to.
struct DoubleCompare {
    control: Arc<AtomicU64>,
    expected: u64,
    old: u64,
    new: u64,
    verdict: AtomicU8,
}

impl DoubleCompare {
    /// The descriptor pins the word, so comparing the control compares both. Threads may see
    /// different controls, and the first verdict binds them all.
    fn swaps(&self) -> bool {
        // ORDERING: SeqCst puts the control and the verdict in the one order that words have.
        let mine = if self.control.load(SeqCst) == self.expected { SWAP } else { KEEP };
        self.verdict.compare_exchange(UNDECIDED, mine, SeqCst, SeqCst).err().unwrap_or(mine) == SWAP
    }
}

impl Descriptor for DoubleCompare {
    fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
        word.resolve(this, self.logical_value(word));
        Ok(())
    }

    /// A reader must decide too: a stalled thread may be about to record a verdict from the past.
    fn logical_value(&self, _: &Word) -> u64 {
        if self.swaps() { self.new } else { self.old }
    }
}

/// Stores `new` if `word` holds `old` and `control` holds `expected`.
///
/// Lock-free: a stalled thread holds nobody up. `progress` shows how to bound the retries as well.
fn double_compare(
    control: &Arc<AtomicU64>,
    expected: u64,
    word: &Word,
    old: u64,
    new: u64,
) -> bool {
    let (current, control) = (Contents::of(old), control.clone());
    assert!(new <= Word::MAX, "checked now, since nothing may panic while it is installed");
    let mine =
        get_descriptor(DoubleCompare { control, expected, old, new, verdict: UNDECIDED.into() });
    // SAFETY: once it is installed, `mine` is kept until `resolve` has taken it out.
    while let Err(found) = unsafe { word.install(current, Pooled::marked(&mine)) } {
        if !found.is_descriptor() {
            return false;
        }
        word.remove_descriptor(found).expect("these descriptors never nest");
    }
    word.resolve(Pooled::marked(&mine), mine.logical_value(word));
    mine.swaps()
}

fn main() {
    const OPEN: u64 = 1;
    let (gate, words) = (Arc::new(AtomicU64::new(OPEN)), Words::new(1));
    let total = &words[0];
    let work = || {
        let mut added = 0;
        // ORDERING: see `swaps`, here and for the store below.
        while gate.load(SeqCst) == OPEN {
            let seen = total.read();
            added += u64::from(double_compare(&gate, OPEN, total, seen, seen + 1));
        }
        added
    };
    let (at_closing, added) = thread::scope(|scope| {
        let workers: Vec<_> = (0..4).map(|_| scope.spawn(work)).collect();
        while total.read() < 200_000 {
            thread::yield_now();
        }
        gate.store(0, SeqCst);
        (total.read(), workers.into_iter().map(|worker| worker.join().unwrap()).sum::<u64>())
    });
    assert!(!double_compare(&gate, OPEN, total, at_closing, 0), "the gate is closed");
    assert_eq!(total.read(), added, "every success counts once");
    assert_eq!(total.read(), at_closing, "nothing lands after the gate closes");
    println!("4 threads added {added}, and nothing after the gate closed");
}
