//! A bank that survives being killed: threads make MCAS transfers and log them.
//!
//! ```text
//! cargo run --example ledger -- bank.log --transfers 1000000    # kill it at any moment
//! cargo run --example ledger -- bank.log --transfers 0 --list   # every transfer printed is there
//! ```
//!
//! Threads do not reach the log in the order of their MCAS operations, and a crash keeps only a
//! prefix of the log. So a transfer first moves the money into transit, then logs itself, and only
//! then pays the money out. Nobody can spend it before its record is in the log, and so no prefix
//! overdraws an account.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fmt, thread};

use anyhow::{Result, bail, ensure};
use clap::Parser;
use waitless::algorithms::mcas::{self, Word, Words};
use waitless::storage::log::{LogWriter, Record};

const ACCOUNTS: u8 = 16;
const OPENING_BALANCE: u64 = 1000;
/// The word after the accounts holds the money in transit.
const TRANSIT: usize = ACCOUNTS as usize;
/// The kind of the only record.
const TRANSFER: u8 = 1;

/// Makes random transfers between accounts, and prints each one when it is durable.
#[derive(Parser)]
struct Arguments {
    /// The log, which is created or continued
    log: PathBuf,
    /// How many transfers to make
    #[arg(long, default_value_t = 100)]
    transfers: u64,
    /// How many threads make them
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Also print the transfers that are already in the log
    #[arg(long)]
    list: bool,
}

#[derive(Clone, Copy)]
struct Transfer {
    from: u8,
    to: u8,
    amount: u8,
}

impl Transfer {
    fn random() -> Self {
        let from = fastrand::u8(..ACCOUNTS);
        Self { from, to: (from + fastrand::u8(1..ACCOUNTS)) % ACCOUNTS, amount: fastrand::u8(1..) }
    }

    fn encode(self) -> [u8; 3] {
        [self.from, self.to, self.amount]
    }

    fn decode(record: &Record<'_>) -> Result<Self> {
        match (record.kind(), record.payload()) {
            (TRANSFER, &[from, to, amount]) if from.max(to) < ACCOUNTS => {
                Ok(Self { from, to, amount })
            }
            _ => bail!("the record at byte {} is not a transfer", record.offset()),
        }
    }
}

impl fmt::Display for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from account {} to account {}", self.amount, self.from, self.to)
    }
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

/// Applies a logged transfer again.
fn replay(record: &Record<'_>, words: &Words, list: bool) -> Result<()> {
    let (lsn, transfer) = (record.offset(), Transfer::decode(record)?);
    let (from, to) = (&words[usize::from(transfer.from)], &words[usize::from(transfer.to)]);
    ensure!(pay(from, to, transfer.amount)?, "transfer {lsn} overdraws its account");
    if list { say(format!("transfer {lsn}: {transfer}")) } else { Ok(()) }
}

/// Makes one transfer that has the funds, and acknowledges it.
fn transact(words: &Words, log: &LogWriter) -> Result<()> {
    let mut transfer = Transfer::random();
    while !pay(&words[usize::from(transfer.from)], &words[TRANSIT], transfer.amount)? {
        transfer = Transfer::random();
    }
    let lsn = log.append(TRANSFER, &transfer.encode())?;
    ensure!(
        pay(&words[TRANSIT], &words[usize::from(transfer.to)], transfer.amount)?,
        "money was lost"
    );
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
    let words = Words::try_from_iter([OPENING_BALANCE; TRANSIT].into_iter().chain([0]))?;
    let mut recovered = 0;
    let log = LogWriter::open_with(&arguments.log, |record| {
        recovered += 1;
        replay(&record, &words, arguments.list)
    })?;
    if let Some(tail) = log.tail().filter(|tail| !tail.is_blank) {
        eprintln!("cut a torn tail of {} bytes at byte {}", tail.len, tail.offset);
    }
    audit("recovered", recovered, &words)?;

    let started = AtomicU64::new(0);
    let teller = || -> Result<()> {
        // ORDERING: only a count; it publishes nothing.
        while started.fetch_add(1, Relaxed) < arguments.transfers {
            transact(&words, &log)?;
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
