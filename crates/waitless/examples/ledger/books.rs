//! The bank as its log tells it: transfers, and checkpoints that sum up those before them.

use std::fmt;

use anyhow::{Context, Result, bail};
use waitless::storage::log::Record;

pub(crate) const ACCOUNTS: u8 = 16;
pub(crate) const OPENING_BALANCE: u64 = 1000;
/// The kinds of record.
pub(crate) const TRANSFER: u8 = 1;
pub(crate) const CHECKPOINT: u8 = 2;

#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    pub(crate) from: u8,
    pub(crate) to: u8,
    pub(crate) amount: u8,
}

impl Transfer {
    pub(crate) fn random() -> Self {
        let from = fastrand::u8(..ACCOUNTS);
        Self { from, to: (from + fastrand::u8(1..ACCOUNTS)) % ACCOUNTS, amount: fastrand::u8(1..) }
    }

    pub(crate) fn encode(self) -> [u8; 3] {
        [self.from, self.to, self.amount]
    }

    pub(crate) fn decode(record: &Record<'_>) -> Result<Self> {
        match (record.kind(), record.payload()) {
            (TRANSFER, &[from, to, amount]) if from.max(to) < ACCOUNTS => {
                Ok(Self { from, to, amount })
            }
            _ => bail!("the record at LSN {} is not a transfer", record.lsn()),
        }
    }
}

impl fmt::Display for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from account {} to account {}", self.amount, self.from, self.to)
    }
}

/// What some prefix of the log comes to.
#[derive(Clone)]
pub(crate) struct Books {
    pub(crate) transfers: u64,
    pub(crate) balances: Vec<u64>,
}

impl Books {
    pub(crate) fn opening() -> Self {
        Self { transfers: 0, balances: vec![OPENING_BALANCE; ACCOUNTS.into()] }
    }

    pub(crate) fn apply(&mut self, record: &Record<'_>) -> Result<()> {
        let Transfer { from, to, amount } = Transfer::decode(record)?;
        let left = self.balances[usize::from(from)].checked_sub(amount.into());
        self.balances[usize::from(from)] =
            left.with_context(|| format!("transfer {} overdraws its account", record.lsn()))?;
        self.balances[usize::from(to)] += u64::from(amount);
        self.transfers += 1;
        Ok(())
    }

    /// A checkpoint, which says that these are the books up to `lsn`.
    pub(crate) fn encode(&self, lsn: u64) -> Vec<u8> {
        [lsn, self.transfers].iter().chain(&self.balances).flat_map(|it| it.to_le_bytes()).collect()
    }

    pub(crate) fn decode(record: &Record<'_>) -> Result<(Self, u64)> {
        let words: Vec<_> =
            record.payload().as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        match words[..] {
            [lsn, transfers, ref balances @ ..] if balances.len() == ACCOUNTS.into() => {
                Ok((Self { transfers, balances: balances.to_vec() }, lsn))
            }
            _ => bail!("the record at LSN {} is not a checkpoint", record.lsn()),
        }
    }
}
