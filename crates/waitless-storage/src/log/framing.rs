//! How a stream of bytes divides into records.

use std::ops::Range;

use crate::error::Result;

/// The layout of a log's records, for a [`LogScanner`](super::LogScanner).
///
/// Three methods are required; the others add a checksum and a file header. The scanner checks
/// every [`Frame`] against the stated limits and adds the offset to every error.
///
/// ```
/// use waitless_storage::error::Result;
/// use waitless_storage::log::{Frame, Framing, LogScanner};
///
/// /// A kind, the length of the payload, and the payload.
/// struct Tagged;
///
/// impl Framing for Tagged {
///     fn header_len(&self) -> usize {
///         2
///     }
///     fn max_record_len(&self) -> usize {
///         2 + 255
///     }
///     fn parse(&self, _offset: u64, header: &[u8]) -> Result<Frame> {
///         Ok(Frame::new(header[0], 2 + usize::from(header[1])))
///     }
/// }
///
/// let mut scanner = LogScanner::new(Tagged, 4096);
/// let record = scanner.next_record(b"\x07\x02hi", &mut 0)?.unwrap();
/// assert_eq!((record.kind(), record.payload()), (7, &b"hi"[..]));
/// # Ok::<(), waitless_storage::error::Error>(())
/// ```
pub trait Framing {
    /// How many bytes [`parse`](Self::parse) needs. No record is shorter.
    fn header_len(&self) -> usize;

    /// The length of the longest record, header included. It bounds the scanner's memory.
    fn max_record_len(&self) -> usize;

    /// Describes the record at `offset` in the stream, given its first `header_len` bytes.
    ///
    /// # Errors
    ///
    /// If no record can start with these bytes.
    fn parse(&self, offset: u64, header: &[u8]) -> Result<Frame>;

    /// Adds `bytes` to a running checksum; see [`Frame::with_checksum`].
    ///
    /// The result must not depend on where a record is cut into pieces.
    fn checksum(&self, sum: u64, bytes: &[u8]) -> u64 {
        let _ = bytes;
        sum
    }

    /// The length of the file header that comes before the first record.
    fn file_header_len(&self) -> usize {
        0
    }

    /// Checks the file header, if there is one, and keeps what the framing needs from it.
    ///
    /// # Errors
    ///
    /// If the stream is not of this framing.
    fn read_file_header(&mut self, header: &[u8]) -> Result<()> {
        let _ = header;
        Ok(())
    }
}

/// What a record's header says: the answer of [`Framing::parse`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Frame {
    pub(super) kind: u8,
    pub(super) len: usize,
    pub(super) payload: Option<(usize, usize)>,
    pub(super) checksum: Option<Checksum>,
    pub(super) hidden: bool,
    pub(super) ends_partition: bool,
    pub(super) padding: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Checksum {
    pub(super) from: usize,
    pub(super) sum: u64,
    pub(super) expected: u64,
}

impl Frame {
    /// A record of `len` bytes in all, whose payload is whatever follows the header.
    #[inline]
    pub const fn new(kind: u8, len: usize) -> Self {
        Self {
            kind,
            len,
            payload: None,
            checksum: None,
            hidden: false,
            ends_partition: false,
            padding: false,
        }
    }

    /// A header of zeros, after which the stream may hold only zeros.
    pub(super) const fn padding(header_len: usize) -> Self {
        Self { padding: true, ..Self::new(0, header_len).hidden(true) }
    }

    /// Says where in the record the payload lies.
    #[inline]
    pub const fn with_payload(mut self, range: Range<usize>) -> Self {
        self.payload = Some((range.start, range.end));
        self
    }

    /// Requires that [`Framing::checksum`], starting with `seed` and given the record from its byte
    /// `from` to its end, arrives at `expected`. The seed can cover the offset and the header.
    #[inline]
    pub const fn with_checksum(mut self, from: usize, seed: u64, expected: u64) -> Self {
        self.checksum = Some(Checksum { from, sum: seed, expected });
        self
    }

    /// Marks a record that is the framing's own: it is checked, but never returned.
    #[inline]
    pub const fn hidden(mut self, hidden: bool) -> Self {
        self.hidden = hidden;
        self
    }

    /// Marks a skip record: nothing after it in this partition is a record.
    #[inline]
    pub const fn ends_partition(mut self, ends: bool) -> Self {
        self.ends_partition = ends;
        self
    }

    /// Runs the checksum over `piece`, which starts at byte `at` of the record.
    #[inline]
    pub(super) fn digest(&mut self, framing: &impl Framing, at: usize, piece: &[u8]) {
        if let Some(checksum) = &mut self.checksum {
            let covered = piece.get(checksum.from.saturating_sub(at)..).unwrap_or_default();
            checksum.sum = framing.checksum(checksum.sum, covered);
        }
    }

    /// Whether the checksum holds, once the whole record has been digested.
    #[inline]
    pub(super) fn is_intact(&self) -> bool {
        self.checksum.is_none_or(|checksum| checksum.sum == checksum.expected)
    }
}
