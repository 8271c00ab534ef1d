//! Where the transfers go: a journal, or else a single log file that is already there.

use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use waitless::storage::log::{Journal, JournalReader, LogWriter, Record, Tail};

use crate::books::{Books, CHECKPOINT, TRANSFER, Transfer};

pub(crate) enum Store {
    Journal(Box<Journal>, Box<Mutex<Clerk>>),
    /// It cannot discard anything, so it has no checkpoints.
    File(Box<LogWriter>),
}

/// Keeps books of its own by following the journal, so no teller has to stop for a checkpoint.
pub(crate) struct Clerk {
    books: Books,
    reader: JournalReader,
}

impl Clerk {
    fn catch_up(&mut self) -> Result<()> {
        while let Some(record) = self.reader.next_record()? {
            if record.kind() != CHECKPOINT {
                self.books.apply(&record)?;
            }
        }
        Ok(())
    }
}

impl Store {
    /// Recovers the books, and shows `list` each transfer that is still kept.
    pub(crate) fn open(
        path: &Path,
        list: impl Fn(&Record<'_>) -> Result<()>,
    ) -> Result<(Self, Books)> {
        let mut books = Books::opening();
        if path.is_file() {
            let log = LogWriter::open_with(path, |record| {
                books.apply(&record).and_then(|()| list(&record))
            })?;
            return Ok((Self::File(Box::new(log)), books));
        }
        let journal = Journal::builder().segment_bytes(256 << 10).open(path)?;
        let (mut reader, mut from) = (JournalReader::open(path)?, 0);
        while let Some(record) = reader.next_record()? {
            match record.kind() {
                CHECKPOINT => (books, from) = Books::decode(&record)?,
                _ => list(&record)?,
            }
        }
        reader.seek(from)?;
        let mut clerk = Clerk { books, reader };
        clerk.catch_up()?;
        let books = clerk.books.clone();
        Ok((Self::Journal(Box::new(journal), Box::new(clerk.into())), books))
    }

    pub(crate) fn append(&self, transfer: Transfer) -> Result<u64> {
        Ok(match self {
            Self::Journal(journal, _) => journal.append(TRANSFER, &transfer.encode()),
            Self::File(log) => log.append(TRANSFER, &transfer.encode()),
        }?)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        Ok(match self {
            Self::Journal(journal, _) => journal.sync(),
            Self::File(log) => log.sync(),
        }?)
    }

    /// The checkpoint follows the transfers that it sums up, so no crash can keep it without them.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let Self::Journal(journal, clerk) = self else { return Ok(()) };
        let mut clerk = clerk.lock().expect("a teller panicked");
        clerk.catch_up()?;
        let covered = clerk.reader.position();
        journal.append(CHECKPOINT, &clerk.books.encode(covered))?;
        Ok(journal.discard_before(covered)?)
    }

    pub(crate) fn tail(&self) -> Option<Tail> {
        match self {
            Self::Journal(journal, _) => journal.tail(),
            Self::File(log) => log.tail(),
        }
    }

    pub(crate) fn close(self) -> Result<()> {
        Ok(match self {
            Self::Journal(journal, _) => journal.close(),
            Self::File(log) => log.close(),
        }?)
    }
}
