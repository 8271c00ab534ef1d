//! A record, as the scanner lends it.

/// One log record, borrowed from the caller's block or from the scanner.
#[doc(alias = "logrec_t")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub(super) lsn: u64,
    pub(super) offset: u64,
    pub(super) kind: u8,
    pub(super) bytes: &'a [u8],
    pub(super) payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// Where the record starts in its stream, in bytes.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The record's LSN: its offset, plus the base of its segment or the partition number in the top
    /// 16 bits.
    #[inline]
    pub fn lsn(&self) -> u64 {
        self.lsn
    }

    /// The record's kind.
    #[doc(alias = "type")]
    #[inline]
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// The whole record, header included.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The body, without header or trailer.
    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }
}
