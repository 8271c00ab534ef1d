//! Turns blocks of bytes into records.

use super::{Frame, Framing, Record};
use crate::error::{Code, Error, Result};

/// How many of an LSN's low bits are the offset.
pub(super) const OFFSET_BITS: u32 = 48;

/// Why [`LogScanner::next_record`] returned `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ScanState {
    /// The scan goes on: bring the next block once this one is used up.
    NeedMore,
    /// The next record starts at or after the stop LSN.
    Stopped,
    /// A skip record has ended the partition.
    EndOfPartition,
    /// The stream is damaged, and every call is an error until a reset.
    Failed,
}

/// Parses log records from blocks of any size. It does no I/O.
///
/// A record inside a block is lent without copying. One that spans blocks is put together in a
/// buffer that grows only as its bytes arrive.
///
/// ```
/// use waitless_storage::log::{LogScanner, ScanState, Zero};
///
/// let mut log = [0; 128];
/// log[..3].copy_from_slice(&[56, 0, 13]);
/// log[56..59].copy_from_slice(&[48, 0, Zero::SKIP]);
///
/// let mut scanner = LogScanner::new(Zero, 10);
/// let mut seen = Vec::new();
/// for block in log.chunks(scanner.block_size()) {
///     let mut pos = 0;
///     while let Some(record) = scanner.next_record(block, &mut pos)? {
///         seen.push((record.offset(), record.kind()));
///     }
/// }
/// scanner.finish()?;
/// assert_eq!(seen, [(0, 13), (56, Zero::SKIP)]);
/// assert_eq!(scanner.state(), ScanState::EndOfPartition);
/// # Ok::<(), waitless_storage::error::Error>(())
/// ```
///
/// # Progress
///
/// Wait-free: a scanner shares nothing, and a call takes time linear in the bytes it consumes.
#[derive(Clone, Debug)]
pub struct LogScanner<F> {
    framing: F,
    block_size: usize,
    /// The LSN of offset 0.
    base: u64,
    /// Where the next record, or the partial one, starts.
    offset: u64,
    stop: Option<u64>,
    ignored: [bool; 256],
    phase: Phase,
    /// The bytes so far of whatever spans blocks.
    buffer: Vec<u8>,
}

#[derive(Clone, Debug)]
#[repr(u8)]
enum Phase {
    Between,
    FileHeader,
    Header,
    Body { frame: Frame, seen: usize, keep: bool },
    Padding,
    Ended,
    Failed(Code),
}

impl<F: Framing> LogScanner<F> {
    /// Makes a scanner at the start of a stream, with no kind ignored and no stop LSN.
    ///
    /// `block_size` is the size the caller means to read in. Shorter and longer blocks work too.
    pub fn new(framing: F, block_size: usize) -> Self {
        let mut scanner = Self {
            framing,
            block_size,
            base: 0,
            offset: 0,
            stop: None,
            ignored: [false; 256],
            phase: Phase::Between,
            buffer: Vec::new(),
        };
        scanner.reset();
        scanner
    }

    /// Returns the next record that is not ignored, reading from `block[*pos..]` and advancing `pos`.
    ///
    /// After `None`, [`state`](Self::state) says why. Unless the scan has stopped, the block is used
    /// up: pass the next one, with `pos` at 0.
    ///
    /// # Errors
    ///
    /// An impossible length or kind, or a failed checksum, is an error with the record's offset, and
    /// the scanner then fails until it is reset. A `pos` beyond the block is `BAD_ARGUMENT`, and
    /// changes nothing.
    #[doc(alias = "nextLogrec")]
    #[inline]
    pub fn next_record<'a>(
        &'a mut self,
        block: &'a [u8],
        pos: &mut usize,
    ) -> Result<Option<Record<'a>>> {
        loop {
            if matches!(self.phase, Phase::Between) && !self.at_stop() {
                let rest = block.get(*pos..).unwrap_or_default();
                if let Some(header) = rest.get(..self.framing.header_len()) {
                    prefetch_ahead(rest);
                    let mut frame = match self.parse(header) {
                        Ok(frame) => frame,
                        Err(error) => return Err(self.fail(error)),
                    };
                    if let Some(bytes) = rest.get(..frame.len) {
                        frame.digest(&self.framing, 0, bytes);
                        let offset = self.complete(&frame)?;
                        *pos += frame.len;
                        if self.wants(&frame) {
                            return Ok(Some(self.record(offset, &frame, bytes)));
                        }
                        continue;
                    }
                }
            }
            // A copy, so that the caller's `pos` can live in a register.
            let mut at = *pos;
            let step = self.step(block, &mut at);
            *pos = at;
            match step? {
                Step::Again => {}
                Step::Pause => return Ok(None),
                Step::Assembled(offset, frame) => {
                    return Ok(Some(self.record(offset, &frame, &self.buffer)));
                }
            }
        }
    }

    /// Says why the last call of [`next_record`](Self::next_record) gave no record.
    pub fn state(&self) -> ScanState {
        match self.phase {
            Phase::Failed(_) => ScanState::Failed,
            Phase::Ended => ScanState::EndOfPartition,
            _ if self.at_stop() => ScanState::Stopped,
            _ => ScanState::NeedMore,
        }
    }

    /// Checks, after the last block, that the stream did not end inside a record.
    ///
    /// # Errors
    ///
    /// `END_OF_FILE` with the offset of the torn record, or the code of an earlier failure.
    pub fn finish(&self) -> Result<()> {
        match self.phase {
            Phase::Failed(code) => Err(self.error(code, "the scan has failed here")),
            _ if !self.has_partial() || self.at_stop() => Ok(()),
            Phase::FileHeader => Err(self.error(Code::END_OF_FILE, "the file header is cut short")),
            _ => Err(self.error(Code::END_OF_FILE, "the last record is cut short")),
        }
    }

    /// Whether a record, or the file header, has begun and still lacks bytes.
    #[doc(alias = "hasPartialLogrec")]
    pub fn has_partial(&self) -> bool {
        match self.phase {
            Phase::FileHeader | Phase::Header => !self.buffer.is_empty(),
            Phase::Body { .. } => true,
            Phase::Between | Phase::Padding | Phase::Ended | Phase::Failed(_) => false,
        }
    }

    /// The LSN just past the last complete record, whether that was returned or ignored.
    #[doc(alias = "nextLSN")]
    #[inline]
    pub fn next_lsn(&self) -> u64 {
        self.base.saturating_add(self.offset)
    }

    /// The LSN at which the scan stops.
    pub fn stop_lsn(&self) -> Option<u64> {
        self.stop
    }

    /// Stops the scan before the first record that starts at or after `lsn`. Moving or clearing the
    /// stop lets the scan go on from the same block and `pos`.
    #[doc(alias = "stopLSN")]
    pub fn set_stop_lsn(&mut self, lsn: Option<u64>) {
        self.stop = lsn;
    }

    /// Goes back to offset 0 of the partition, dropping any partial record or failure. The filters
    /// and the stop LSN stay.
    pub fn reset(&mut self) {
        self.reset_to(self.base);
    }

    /// Like [`reset`](Self::reset), but the next byte given is the one at `lsn`, which must be the
    /// start of a record or of a partition.
    pub fn reset_to(&mut self, lsn: u64) {
        self.base = lsn >> OFFSET_BITS << OFFSET_BITS;
        self.offset = lsn - self.base;
        self.buffer.clear();
        let headed = self.offset == 0 && self.framing.file_header_len() > 0;
        self.phase = if headed { Phase::FileHeader } else { Phase::Between };
    }

    /// The block size given to [`new`](Self::new).
    #[doc(alias = "getBlockSize")]
    pub fn block_size(&self) -> usize {
        self.block_size
    }

    /// The framing, with whatever it kept from the file header.
    pub fn framing(&self) -> &F {
        &self.framing
    }

    /// Steps over records of this kind without copying them. They are still checked, and an ignored
    /// skip record still ends the partition.
    #[doc(alias = "setIgnore")]
    pub fn ignore(&mut self, kind: u8) {
        self.ignored[usize::from(kind)] = true;
    }

    /// Returns records of this kind again, but for one that is already being stepped over.
    #[doc(alias = "unsetIgnore")]
    pub fn unignore(&mut self, kind: u8) {
        self.ignored[usize::from(kind)] = false;
    }

    /// Ignores every kind.
    #[doc(alias = "ignoreAll")]
    pub fn ignore_all(&mut self) {
        self.ignored.fill(true);
    }

    /// Whether records of this kind are ignored.
    #[doc(alias = "isIgnored")]
    #[inline]
    pub fn is_ignored(&self, kind: u8) -> bool {
        self.ignored[usize::from(kind)]
    }
}

/// What became of a [`LogScanner::step`].
enum Step {
    Again,
    Pause,
    /// The buffer holds the record that starts at this offset.
    Assembled(u64, Frame),
}

impl<F: Framing> LogScanner<F> {
    /// Deals with everything but a record that lies wholly in the block.
    #[cold]
    #[inline(never)]
    fn step(&mut self, block: &[u8], pos: &mut usize) -> Result<Step> {
        let Some(rest) = block.get(*pos..) else {
            let message = format!("position {pos} is beyond a block of {} bytes", block.len());
            return Err(Error::new(Code::BAD_ARGUMENT).with_message(message));
        };
        match self.phase {
            Phase::Failed(_) => self.finish()?,
            Phase::Ended => {
                *pos = block.len();
                return Ok(Step::Pause);
            }
            _ if self.at_stop() || rest.is_empty() => return Ok(Step::Pause),
            Phase::Padding if rest.iter().all(|&byte| byte == 0) => *pos = block.len(),
            Phase::Padding => {
                return Err(self.fail(self.error(Code::CORRUPT, "zeros in place of a record")));
            }
            Phase::Between => {
                self.buffer.clear();
                self.phase = Phase::Header;
            }
            Phase::FileHeader => {
                if self.gather(self.framing.file_header_len(), rest, pos) {
                    self.framing.read_file_header(&self.buffer).map_err(|e| self.fail(e))?;
                    self.offset = self.buffer.len() as u64;
                    self.phase = Phase::Between;
                }
            }
            Phase::Header => {
                if self.gather(self.framing.header_len(), rest, pos) {
                    let mut frame = self.parse(&self.buffer).map_err(|e| self.fail(e))?;
                    frame.digest(&self.framing, 0, &self.buffer);
                    return self.settle(frame, self.buffer.len(), self.wants(&frame));
                }
            }
            Phase::Body { mut frame, seen, keep } => {
                let piece = &rest[..rest.len().min(frame.len - seen)];
                frame.digest(&self.framing, seen, piece);
                if keep {
                    self.buffer.extend_from_slice(piece);
                }
                *pos += piece.len();
                return self.settle(frame, seen + piece.len(), keep);
            }
        }
        Ok(Step::Again)
    }

    /// Fills the buffer from `rest` up to `len` bytes, and says whether it got there.
    fn gather(&mut self, len: usize, rest: &[u8], pos: &mut usize) -> bool {
        let taken = rest.len().min(len.saturating_sub(self.buffer.len()));
        self.buffer.extend_from_slice(&rest[..taken]);
        *pos += taken;
        self.buffer.len() >= len
    }

    /// Notes that `seen` bytes of a spanning record have passed.
    fn settle(&mut self, frame: Frame, seen: usize, keep: bool) -> Result<Step> {
        if seen < frame.len {
            self.phase = Phase::Body { frame, seen, keep };
            return Ok(Step::Again);
        }
        self.phase = Phase::Between;
        let offset = self.complete(&frame)?;
        Ok(if keep && self.wants(&frame) { Step::Assembled(offset, frame) } else { Step::Again })
    }

    /// Asks the framing about a header, and holds the answer to the framing's own limits.
    #[inline]
    fn parse(&self, header: &[u8]) -> Result<Frame> {
        let frame = self.framing.parse(self.offset, header)?;
        let (start, end) = frame.payload.unwrap_or((header.len(), frame.len));
        let possible = header.len().max(1)..=self.framing.max_record_len();
        if possible.contains(&frame.len) && start <= end && end <= frame.len {
            Ok(frame)
        } else {
            Err(impossible_length(frame.len))
        }
    }

    /// Moves past a fully digested record, and returns its offset.
    #[inline]
    fn complete(&mut self, frame: &Frame) -> Result<u64> {
        if !frame.is_intact() {
            return Err(self.fail(self.error(Code::CORRUPT, "the record fails its checksum")));
        }
        if frame.padding {
            self.phase = Phase::Padding;
            return Ok(self.offset);
        }
        if frame.ends_partition {
            self.phase = Phase::Ended;
        }
        let offset = self.offset;
        self.offset += frame.len as u64;
        Ok(offset)
    }

    #[inline]
    fn record<'a>(&self, offset: u64, frame: &Frame, bytes: &'a [u8]) -> Record<'a> {
        let (start, end) = frame.payload.unwrap_or((self.framing.header_len(), frame.len));
        let payload = bytes.get(start..end).unwrap_or_default();
        Record { lsn: self.base.saturating_add(offset), offset, kind: frame.kind, bytes, payload }
    }

    #[inline]
    fn wants(&self, frame: &Frame) -> bool {
        !frame.hidden && !self.is_ignored(frame.kind)
    }

    #[inline]
    fn at_stop(&self) -> bool {
        self.stop.is_some_and(|stop| self.next_lsn() >= stop)
    }

    #[cold]
    fn error(&self, code: Code, message: &str) -> Error {
        Error::new(code).with_message(message).with_offset(self.offset)
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.phase = Phase::Failed(error.code());
        if error.offset().is_some() { error } else { error.with_offset(self.offset) }
    }
}

#[cold]
fn impossible_length(len: usize) -> Error {
    Error::new(Code::CORRUPT).with_message(format!("impossible record length {len}"))
}

/// Each header gives the place of the next, so without this a scan waits for memory once a record.
#[inline]
fn prefetch_ahead(rest: &[u8]) {
    for line in 0..4 {
        crate::cpu::prefetch(rest.as_ptr().wrapping_add(4096 + 64 * line));
    }
}
