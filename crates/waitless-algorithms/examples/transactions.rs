//! A small transactional memory on the write set, and a bank that runs on it.
//!
//! Each word has a stamp: the time of its last commit, or a mark that a commit is under way. A
//! transaction accepts only words that are no newer than its start, so even one that is doomed never
//! sees a state that did not exist. There is no global lock, and transactions on different words
//! commit side by side. A thread that stalls in mid-commit does hold up those that need its words.

#[cfg(not(any(waitless_loom, waitless_sched)))]
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use waitless_algorithms::write_set::{self, WriteSet};
#[cfg(any(waitless_loom, waitless_sched))]
use waitless_reclaim::sync::AtomicU64;

/// Set in the stamp of a word that a commit holds. It makes the word look newer than any start.
const HELD: u64 = 1 << 63;

/// Why a transaction ended with no effect.
#[derive(Debug, PartialEq, thiserror::Error)]
enum Abort {
    #[error("another transaction got in the way")]
    Conflict,
    #[error("the transaction gave up")]
    Cancelled,
    #[error(transparent)]
    Access(#[from] write_set::Error),
}

// ORDERING: every access to the clock and the stamps is `SeqCst`. A reader that acquires a word from
// a writeback therefore also sees the stamp that the commit took before it.
struct Memory {
    words: Vec<AtomicU64>,
    stamps: Vec<AtomicU64>,
    clock: AtomicU64,
}

impl Memory {
    fn new(bytes: usize) -> Self {
        let zeros = || (0..bytes.div_ceil(8)).map(|_| AtomicU64::new(0)).collect();
        Self { words: zeros(), stamps: zeros(), clock: AtomicU64::new(0) }
    }

    /// Runs `body` as if at one instant, trying again after each conflict.
    fn atomically<R>(
        &self,
        mut body: impl FnMut(&mut Transaction<'_>) -> Result<R, Abort>,
    ) -> Result<R, Abort> {
        let writes = WriteSet::new(&self.words);
        let mut transaction = Transaction { memory: self, start: 0, reads: Vec::new(), writes };
        loop {
            transaction.begin();
            match body(&mut transaction).and_then(|result| transaction.commit().map(|()| result)) {
                Err(Abort::Conflict) => thread::yield_now(),
                outcome => return outcome,
            }
        }
    }
}

struct Transaction<'a> {
    memory: &'a Memory,
    start: u64,
    reads: Vec<usize>,
    writes: WriteSet<'a>,
}

impl Transaction<'_> {
    fn begin(&mut self) {
        self.reads.clear();
        self.writes.clear();
        self.start = self.memory.clock.load(SeqCst);
    }

    /// The bytes at `offset` as they were at the start, under this transaction's own writes.
    fn read<const N: usize>(&mut self, offset: usize) -> Result<[u8; N], Abort> {
        // The first check shows that every commit up to our start has finished with the words, and
        // the second that no later one has begun. The read itself refuses words past the end.
        let end = offset.saturating_add(N).div_ceil(8).min(self.memory.words.len());
        let (words, mut bytes) = (offset / 8..end, [0; N]);
        words.clone().try_for_each(|word| self.check(word, 0))?;
        self.writes.read(offset, &mut bytes)?;
        words.clone().try_for_each(|word| self.check(word, 0))?;
        self.reads.extend(words);
        Ok(bytes)
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Abort> {
        Ok(self.writes.write(offset, bytes)?)
    }

    /// Fails if the word's stamp, without the bits of `ignored`, is later than the start.
    fn check(&self, word: usize, ignored: u64) -> Result<(), Abort> {
        let stamp = self.memory.stamps[word].load(SeqCst) & !ignored;
        if stamp <= self.start { Ok(()) } else { Err(Abort::Conflict) }
    }

    fn commit(&mut self) -> Result<(), Abort> {
        if self.writes.is_empty() {
            return Ok(());
        }
        let mut held = Vec::with_capacity(self.writes.len());
        let time = self.prepare(&mut held);
        if time.is_ok() {
            self.writes.writeback_exclusive();
        }
        for (word, before) in held {
            self.memory.stamps[word].store(*time.as_ref().unwrap_or(&before), SeqCst);
        }
        time.map(drop)
    }

    /// Takes the written words into `held`, with their stamps, and returns the time of the commit if
    /// all that was read still stands. It never waits, so it cannot deadlock.
    fn prepare(&self, held: &mut Vec<(usize, u64)>) -> Result<u64, Abort> {
        let mut written: Vec<_> = self.writes.iter().map(|(offset, _)| offset / 8).collect();
        written.sort_unstable();
        for &word in &written {
            let stamp = &self.memory.stamps[word];
            let free = stamp.load(SeqCst) & !HELD;
            stamp.compare_exchange(free, free | HELD, SeqCst, SeqCst).or(Err(Abort::Conflict))?;
            held.push((word, free));
        }
        let time = self.memory.clock.fetch_add(1, SeqCst) + 1;
        for &word in &self.reads {
            self.check(word, if written.binary_search(&word).is_ok() { HELD } else { 0 })?;
        }
        Ok(time)
    }
}

const ACCOUNTS: usize = 12;
const OPENING: u32 = 1_000;
const TELLERS: u64 = 4;
const TRANSFERS: usize = 5_000;
/// Balances are four bytes long and five apart, so they share words and straddle them.
const STRIDE: usize = 5;

fn balance(transaction: &mut Transaction<'_>, account: usize) -> Result<u32, Abort> {
    transaction.read(account * STRIDE).map(u32::from_le_bytes)
}

fn set_balance(transaction: &mut Transaction<'_>, account: usize, to: u32) -> Result<(), Abort> {
    transaction.write(account * STRIDE, &to.to_le_bytes())
}

/// Credits first, so that a lack of funds has a write to discard.
fn transfer(bank: &mut Transaction<'_>, from: usize, to: usize, amount: u32) -> Result<(), Abort> {
    let credited = balance(bank, to)? + amount;
    set_balance(bank, to, credited)?;
    let debited = balance(bank, from)?.checked_sub(amount).ok_or(Abort::Cancelled)?;
    set_balance(bank, from, debited)
}

/// Checks the total inside the transaction, where even an attempt that will be retried must be right.
fn audit(bank: &mut Transaction<'_>) -> Result<Vec<u32>, Abort> {
    let all: Vec<_> =
        (0..ACCOUNTS).map(|account| balance(bank, account)).collect::<Result<_, _>>()?;
    assert_eq!(all.iter().sum::<u32>(), OPENING * ACCOUNTS as u32, "an inconsistent read");
    Ok(all)
}

/// Makes random transfers, and returns what those that committed did to each account.
fn teller(memory: &Memory, seed: u64) -> Result<[i64; ACCOUNTS], Abort> {
    let (mut rng, mut changes) = (fastrand::Rng::with_seed(seed), [0; ACCOUNTS]);
    for round in 0..TRANSFERS {
        let (from, to, amount) = (rng.usize(..ACCOUNTS), rng.usize(..ACCOUNTS), rng.u32(..OPENING));
        match memory.atomically(|bank| transfer(bank, from, to, amount)) {
            Ok(()) => {
                changes[from] -= i64::from(amount);
                changes[to] += i64::from(amount);
            }
            Err(Abort::Cancelled) => {}
            Err(error) => return Err(error),
        }
        if round % 8 == 0 {
            memory.atomically(audit)?;
        }
    }
    Ok(changes)
}

/// Runs the bank, and panics if its books are wrong.
pub(crate) fn main() -> Result<(), Box<dyn std::error::Error>> {
    let memory = &Memory::new(ACCOUNTS * STRIDE);
    memory.atomically(|bank| (0..ACCOUNTS).try_for_each(|at| set_balance(bank, at, OPENING)))?;

    let overdraft = memory.atomically(|bank| transfer(bank, 0, 1, OPENING + 1));
    assert_eq!(overdraft, Err(Abort::Cancelled));
    assert_eq!(memory.atomically(audit)?, [OPENING; ACCOUNTS]);
    println!("an overdraft aborted and left no trace");

    let mut attempts = 0;
    memory.atomically(|bank| {
        attempts += 1;
        transfer(bank, 0, 1, 10)?;
        if attempts == 1 {
            memory.atomically(|rival| transfer(rival, 1, 0, 10))?;
        }
        Ok(())
    })?;
    assert_eq!((attempts, memory.atomically(audit)?), (2, vec![OPENING; ACCOUNTS]));
    println!("a transfer that was overtaken committed on its second attempt");

    let changes = thread::scope(|scope| {
        let tellers: Vec<_> =
            (0..TELLERS).map(|seed| scope.spawn(move || teller(memory, seed))).collect();
        let joined = tellers.into_iter().map(|teller| teller.join().expect("a teller panicked"));
        joined.collect::<Result<Vec<_>, _>>()
    })?;
    for (account, balance) in memory.atomically(audit)?.into_iter().enumerate() {
        let change: i64 = changes.iter().map(|changes| changes[account]).sum();
        assert_eq!(i64::from(balance), i64::from(OPENING) + change, "account {account}");
    }
    println!("{TELLERS} tellers tried {TRANSFERS} transfers each, and every balance is right");
    Ok(())
}
