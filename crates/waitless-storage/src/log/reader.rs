//! Reading a native log from a file, and telling a torn tail from damage.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use memchr::memmem::Finder;

use super::disk::{Disk, RealFile};
use super::format::{self, FILE_HEADER, HEADER, MARK, Mark};
use super::native::check_file_header;
use super::scanner::OFFSET_BITS;
use super::{LogScanner, Native, Record};
use crate::error::{Code, Error, Result};

/// How much is read at a time.
pub(super) const BLOCK: usize = 64 << 10;

/// The bytes after a log's last whole record, which no mark claims to be durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tail {
    /// Where the tail starts.
    pub offset: u64,
    /// How many bytes it has, to the end of the file.
    pub len: u64,
    /// Whether they are all zero, like the padding of a writer that is running or was killed.
    pub is_blank: bool,
}

/// Reads the records of a [`LogWriter`](super::LogWriter)'s file, in order.
///
/// It takes no lock and never changes the file. Beside a running writer it sees every synced
/// record, and perhaps later ones. Its memory is 64 KiB or the longest record.
///
/// ```
/// use waitless_storage::log::{LogReader, LogWriter};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("orders.log");
/// let log = LogWriter::open(&path)?;
/// log.append(1, b"old")?;
/// let checkpoint = log.append(1, b"new")?;
/// log.close()?;
///
/// let mut reader = LogReader::open(&path)?;
/// reader.seek(checkpoint)?;
/// while let Some(record) = reader.next_record()? {
///     assert_eq!(record.payload(), b"new");
/// }
/// assert_eq!(reader.tail(), None);
/// # Ok::<(), waitless_storage::error::Error>(())
/// ```
///
/// # Progress
///
/// Blocking, on I/O only.
pub struct LogReader {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    /// `None` until the file has a whole header.
    id: Option<u64>,
    scanner: LogScanner<Native>,
    /// `block[pos..filled]` is the file from the scanner's next LSN.
    block: Vec<u8>,
    pos: usize,
    filled: usize,
    /// The most that a mark passed so far has claimed.
    marked: u64,
    tail: Option<Tail>,
}

/// What lies at the reader's position.
enum Found {
    /// A record, at this place in the block.
    Record(Range<usize>),
    Mark,
    /// Nothing usable, for this reason.
    Flaw(&'static str),
}

impl LogReader {
    /// Opens a log at its first record. A file whose creation was cut short is an empty log.
    ///
    /// # Errors
    ///
    /// `NOT_A_LOG`, `UNSUPPORTED` for a newer version, `CORRUPT` for a damaged file header, or the
    /// reason why the file cannot be read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::over(Arc::new(RealFile::for_reading(path)?), path)
    }

    pub(super) fn over(disk: Arc<dyn Disk>, path: &Path) -> Result<Self> {
        let mut reader = Self {
            disk,
            path: path.to_owned(),
            id: None,
            scanner: LogScanner::new(Native, BLOCK),
            block: vec![0; BLOCK],
            pos: 0,
            filled: 0,
            marked: 0,
            tail: None,
        };
        reader.read_file_header()?;
        Ok(reader)
    }

    /// Returns the next record, or `None` at the end of the log or at its [tail](Self::tail). A
    /// later call returns whatever a writer has added since.
    ///
    /// # Errors
    ///
    /// `CORRUPT`, with the record's offset, for damage to what had been synced; or a failed read.
    /// The reader stays where it is.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        let Some(id) = self.id.map_or_else(|| self.read_file_header(), |id| Ok(Some(id)))? else {
            return Ok(None);
        };
        self.tail = None;
        let mut claimed = 0;
        loop {
            let offset = self.position();
            match self.advance(id)? {
                Found::Record(range) => {
                    let bytes = &self.block[range];
                    let (kind, payload) = (format::kind(bytes), &bytes[HEADER..]);
                    return Ok(Some(Record { lsn: offset, offset, kind, bytes, payload }));
                }
                Found::Mark => {}
                Found::Flaw(flaw) => {
                    self.jump(offset);
                    if offset < claimed {
                        let message = format!("{flaw}, in a log synced up to byte {claimed}");
                        return Err(self.error(Code::CORRUPT, offset, message));
                    }
                    // A running writer may have filled the gap since it was read, so only a flaw
                    // that is still there after the mark has been seen counts as damage.
                    let Some(mark) = self.find_mark_over(id, offset)? else { return Ok(None) };
                    claimed = mark.durable;
                }
            }
        }
    }

    /// Moves to `lsn`: one that `append` or [`position`](Self::position) returned, or 0 for the
    /// start. Going to a record reads nothing that comes before it.
    ///
    /// # Errors
    ///
    /// `BAD_ARGUMENT` if `lsn` is inside a record or beyond the log, and those of
    /// [`next_record`](Self::next_record). The reader then stays where it was.
    pub fn seek(&mut self, lsn: u64) -> Result<()> {
        let (before, tail) = (self.position(), self.tail);
        let target = if lsn == 0 { FILE_HEADER as u64 } else { lsn };
        let result = self.check_boundary(target);
        self.jump(if result.is_ok() { target } else { before });
        self.tail = tail.filter(|_| result.is_err());
        result
    }

    /// The LSN from which reading goes on, for a later [`seek`](Self::seek).
    #[inline]
    pub fn position(&self) -> u64 {
        self.scanner.next_lsn()
    }

    /// After [`next_record`](Self::next_record) has returned `None`: what follows the log in the
    /// file, if anything. The next writer will cut it.
    pub fn tail(&self) -> Option<Tail> {
        self.tail
    }

    pub(super) fn id(&self) -> Option<u64> {
        self.id
    }

    pub(super) fn marked(&self) -> u64 {
        self.marked
    }

    #[cold]
    fn read_file_header(&mut self) -> Result<Option<u64>> {
        let len = self.read(0..FILE_HEADER + 1, 0)?;
        let start = &self.block[..len];
        let used = start.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let is_blank = used == 0;
        // The header is synced before anything follows it, so only alone can it be zero-filled.
        self.id = check_file_header(start)
            .or_else(|e| if len > FILE_HEADER { Err(e) } else { check_file_header(&start[..used]) })
            .map_err(|error| error.with_path(&self.path))?;
        let torn = self.id.is_none() && len > 0;
        self.tail = torn.then_some(Tail { offset: 0, len: len as u64, is_blank });
        self.scanner = LogScanner::new(Native::of(self.id.unwrap_or_default()), BLOCK);
        self.jump(FILE_HEADER as u64);
        Ok(self.id)
    }

    /// Gives the scanner exactly one frame, so that a record is always lent from the block.
    #[inline]
    fn advance(&mut self, id: u64) -> Result<Found> {
        if !self.fill(HEADER)? {
            return Ok(Found::Flaw("the record is cut short"));
        }
        let Some(len) = format::frame_len(&self.block[self.pos..]) else {
            return Ok(Found::Flaw("the record's header is damaged"));
        };
        if !self.fill(len)? {
            return Ok(Found::Flaw("the record is cut short"));
        }
        let (offset, range) = (self.position(), self.pos..self.pos + len);
        let scanned = self.scanner.next_record(&self.block[..range.end], &mut self.pos);
        match scanned.map(|record| record.is_some()) {
            Ok(true) => Ok(Found::Record(range)),
            Ok(false) => {
                let mark = Mark::decode(&self.block[range]);
                if mark.id != id || mark.durable > offset {
                    return Ok(Found::Flaw("the mark belongs to another log"));
                }
                self.marked = self.marked.max(mark.durable);
                Ok(Found::Mark)
            }
            Err(_) => Ok(Found::Flaw("the record fails its checksum")),
        }
    }

    /// Makes `len` bytes available at `pos`, or says that the file ends first.
    #[inline]
    fn fill(&mut self, len: usize) -> Result<bool> {
        if self.filled - self.pos < len {
            self.refill(len)?;
        }
        Ok(self.filled - self.pos >= len)
    }

    #[cold]
    fn refill(&mut self, len: usize) -> Result<()> {
        self.block.copy_within(self.pos..self.filled, 0);
        (self.pos, self.filled) = (0, self.filled - self.pos);
        let want = len.max(BLOCK);
        if self.block.len() < want {
            self.block.reserve_exact(want - self.block.len());
            self.block.resize(want, 0);
        }
        self.filled += self.read(self.filled..want, self.position() + self.filled as u64)?;
        Ok(())
    }

    /// Searches the rest of the file for a mark that claims more than `flaw` bytes, and notes the
    /// tail if there is none. A mark is bound to its log and position, so a copy in a payload
    /// does not count. The block must hold nothing.
    #[cold]
    fn find_mark_over(&mut self, id: u64, flaw: u64) -> Result<Option<Mark>> {
        let needle = id.to_le_bytes();
        let finder = Finder::new(&needle);
        let (mut start, mut is_blank) = (flaw, true);
        loop {
            let len = self.read(0..BLOCK, start)?;
            let block = &self.block[..len];
            is_blank = is_blank && block.iter().fold(0, |bits, byte| bits | byte) == 0;
            let mut at = 0;
            while let Some(skip) = block.get(at + HEADER..).and_then(|rest| finder.find(rest)) {
                at += skip;
                let Some(frame) = block.get(at..at + MARK) else { break };
                let mark = Mark::decode(frame);
                if mark.durable > flaw && frame == mark.encode(start + at as u64) {
                    return Ok(Some(mark));
                }
                at += 1;
            }
            if len < BLOCK {
                let len = start + len as u64 - flaw;
                self.tail = (len > 0).then_some(Tail { offset: flaw, len, is_blank });
                return Ok(None);
            }
            start += (BLOCK - MARK) as u64;
        }
    }

    /// Succeeds if a frame starts at `lsn`, or the log ends there. It moves the reader.
    fn check_boundary(&mut self, lsn: u64) -> Result<()> {
        if lsn == FILE_HEADER as u64 {
            return Ok(());
        }
        let id = self.id.map_or_else(|| self.read_file_header(), |id| Ok(Some(id)))?;
        if let Some(id) = id.filter(|_| (FILE_HEADER as u64..1 << OFFSET_BITS).contains(&lsn)) {
            self.jump(lsn);
            if !matches!(self.advance(id), Ok(Found::Flaw(_)) | Err(_)) {
                return Ok(());
            }
            // A follower's saved position is usually the end of the log, just after a mark.
            if lsn >= (FILE_HEADER + MARK) as u64 {
                self.jump(lsn - MARK as u64);
                if matches!(self.advance(id), Ok(Found::Mark)) {
                    return Ok(());
                }
            }
            // Only a scan can tell the end of the log, damage and a wrong LSN apart.
            self.jump(FILE_HEADER as u64);
            while self.position() < lsn {
                match self.next_record().map(|record| record.map(|record| record.offset())) {
                    Ok(Some(offset)) if offset == lsn => return Ok(()),
                    Ok(Some(_)) => {}
                    Err(error) if error.offset() != Some(lsn) => return Err(error),
                    _ => break,
                }
            }
            if self.position() == lsn {
                return Ok(());
            }
        }
        Err(self.error(Code::BAD_ARGUMENT, lsn, "no record starts at this LSN".into()))
    }

    fn jump(&mut self, offset: u64) {
        self.scanner.reset_to(offset);
        (self.pos, self.filled) = (0, 0);
    }

    fn read(&mut self, into: Range<usize>, offset: u64) -> Result<usize> {
        self.disk
            .read_full(&mut self.block[into], offset)
            .map_err(|e| Error::io(e, "cannot read the log", &self.path).with_offset(offset))
    }

    #[cold]
    fn error(&self, code: Code, offset: u64, message: String) -> Error {
        Error::new(code).with_message(message).with_path(&self.path).with_offset(offset)
    }
}

impl fmt::Debug for LogReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogReader")
            .field("path", &self.path)
            .field("position", &self.position())
            .finish_non_exhaustive()
    }
}
