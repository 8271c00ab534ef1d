//! A bank that survives being killed: threads make MCAS transfers and log them.
//!
//! ```text
//! cargo run --example ledger -- bank --transfers 1000000    # kill it at any moment
//! cargo run --example ledger -- bank --transfers 0 --list   # no transfer that was printed is lost
//! ```
//!
//! Threads do not reach the log in the order of their MCAS operations, and a crash keeps only a
//! prefix of the log. So a transfer first moves the money into transit, then logs itself, and only
//! then pays the money out. Nobody can spend it before its record is in the log, and so no prefix
//! overdraws an account.
//!
//! Checkpoints let the journal discard old transfers, so restarts take no longer as the bank ages.

mod books;
mod store;

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use anyhow::{Result, ensure};
use clap::Parser;
use waitless::algorithms::mcas::{self, Word, Words};
use waitless::storage::log::Record;

use crate::books::{ACCOUNTS, OPENING_BALANCE, Transfer};
use crate::store::Store;

/// The word after the accounts holds the money in transit.
const TRANSIT: usize = ACCOUNTS as usize;

/// Makes random transfers between accounts, and prints each one when it is durable.
#[derive(Parser)]
struct Arguments {
    /// The journal's folder, which is created or continued; or a single log file that exists
    log: PathBuf,
    /// How many transfers to make
    #[arg(long, default_value_t = 100)]
    transfers: u64,
    /// How many threads make them
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Write a checkpoint after every this many transfers, and discard those before it
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..))]
    checkpoint_every: u64,
    /// Also print the transfers that are still in the log
    #[arg(long)]
    list: bool,
}

/// Moves money between two words at one instant, if the first has enough.
fn pay(from: &Word, to: &Word, amount: u8) -> Result<bool> {
    Ok(mcas::update([from, to], |balances| {
        let Some(left) = balances[0].checked_sub(amount.into()) else { return false };
        (balances[0], balances[1]) = (left, balances[1] + u64::from(amount));
        true
    })?)
}

/// Prints a line in one write, so that a kill cannot tear it.
fn say(line: String) -> Result<()> {
    Ok(io::stdout().write_all((line + "\n").as_bytes())?)
}

/// Makes one transfer that has the funds, and acknowledges it.
fn transact(words: &Words, log: &Store) -> Result<()> {
    let mut transfer = Transfer::random();
    while !pay(&words[usize::from(transfer.from)], &words[TRANSIT], transfer.amount)? {
        transfer = Transfer::random();
    }
    // If it is not logged, the money goes back. Others would wait for ever for what stayed in transit.
    let logged = log.append(transfer);
    let payee = if logged.is_ok() { transfer.to } else { transfer.from };
    ensure!(pay(&words[TRANSIT], &words[usize::from(payee)], transfer.amount)?, "money was lost");
    let lsn = logged?;
    log.sync()?;
    say(format!("transfer {lsn}: {transfer}"))
}

fn audit(label: &str, transfers: u64, words: &Words) -> Result<()> {
    let balances = &words.snapshot()[..TRANSIT];
    let total: u64 = balances.iter().sum();
    ensure!(total == OPENING_BALANCE * u64::from(ACCOUNTS), "the total has become {total}");
    say(format!("{label}: {transfers} transfers, total {total}, balances {balances:?}"))
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let list = |record: &Record<'_>| match arguments.list {
        true => say(format!("transfer {}: {}", record.lsn(), Transfer::decode(record)?)),
        false => Ok(()),
    };
    let (log, books) = Store::open(&arguments.log, list)?;
    let (recovered, words) =
        (books.transfers, Words::try_from_iter(books.balances.into_iter().chain([0]))?);
    if let Some(tail) = log.tail().filter(|tail| !tail.is_blank) {
        eprintln!("cut a torn tail of {} bytes at byte {}", tail.len, tail.offset);
    }
    audit("recovered", recovered, &words)?;

    let started = AtomicU64::new(0);
    let teller = || -> Result<()> {
        // ORDERING: only a count; it publishes nothing.
        while let number = started.fetch_add(1, Relaxed) + 1
            && number <= arguments.transfers
        {
            transact(&words, &log)?;
            if (recovered + number).is_multiple_of(arguments.checkpoint_every) {
                log.checkpoint()?;
            }
        }
        Ok(())
    };
    thread::scope(|scope| {
        let tellers: Vec<_> = (0..arguments.threads).map(|_| scope.spawn(teller)).collect();
        tellers.into_iter().try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;
    log.close()?;
    audit("closed", recovered + arguments.transfers, &words)
}
