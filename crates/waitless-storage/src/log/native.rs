//! The framing of the logs that [`LogWriter`](super::LogWriter) writes.

use super::format::{self, FILE_HEADER, HEADER, MAGIC, MARK_TAG, MAX_PAYLOAD, Version};
use super::{Frame, Framing};
use crate::error::{Code, Error, Result};

/// The framing of a [`LogWriter`](super::LogWriter)'s file, for a
/// [`LogScanner`](super::LogScanner).
///
/// Given a file from its first byte, the scanner checks everything and returns only the appended
/// records. It steps over the file header, the durability marks, and zeros that run to the end.
/// It cannot look ahead, so a torn tail is an error like any other damage; a
/// [`LogReader`](super::LogReader) tells the two apart.
///
/// Checksums depend on the log's identity, which is in the file header. To start elsewhere than at
/// the first byte, pass the header to [`read_file_header`](Framing::read_file_header) first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Native {
    id: u64,
}

/// The native framing, before it has seen a file header.
#[expect(non_upper_case_globals, reason = "it stands beside the unit struct `Zero`")]
pub const Native: Native = Native::of(0);

impl Native {
    pub(super) const fn of(id: u64) -> Self {
        Self { id }
    }
}

impl Framing for Native {
    #[inline]
    fn header_len(&self) -> usize {
        HEADER
    }

    #[inline]
    fn max_record_len(&self) -> usize {
        HEADER + MAX_PAYLOAD
    }

    #[inline]
    fn parse(&self, offset: u64, header: &[u8]) -> Result<Frame> {
        match format::frame_len(header) {
            Some(len) => Ok(Frame::new(format::kind(header), len)
                .with_checksum(HEADER, 0, format::payload_checksum(header, self.id, offset).into())
                .hidden(format::tag(header) == MARK_TAG)),
            None if header == [0; HEADER] => Ok(Frame::padding(HEADER)),
            None => Err(Error::new(Code::CORRUPT).with_message("the record's header is damaged")),
        }
    }

    #[inline]
    fn checksum(&self, sum: u64, bytes: &[u8]) -> u64 {
        format::crc(sum as u32, bytes).into()
    }

    fn file_header_len(&self) -> usize {
        FILE_HEADER
    }

    fn read_file_header(&mut self, header: &[u8]) -> Result<()> {
        check_file_header(header, Version::Log).map(|id| self.id = id.unwrap_or_default())
    }
}

/// Returns the log's identity, or `None` if `start` is a file header that was cut short.
pub(super) fn check_file_header(start: &[u8], wanted: Version) -> Result<Option<u64>> {
    let refuse = |code, offset| Error::new(code).with_offset(offset);
    let known = start.len().min(FILE_HEADER);
    let mut header = format::file_header(wanted as u32, 0);
    header[..known].copy_from_slice(&start[..known]);
    if !header.starts_with(&MAGIC) {
        return Err(refuse(Code::NOT_A_LOG, 0).with_message("the magic number is missing"));
    }
    let version = format::version(&header);
    if version > wanted as u32 {
        let message = if version == Version::Segment as u32 {
            format!("log format version {version} is a journal's segment: open its folder instead")
        } else {
            format!("log format version {version} is newer than version {}", wanted as u32)
        };
        return Err(refuse(Code::UNSUPPORTED, MAGIC.len() as u64).with_message(message));
    }
    if known < FILE_HEADER {
        return Ok(None);
    }
    let damaged = || refuse(Code::CORRUPT, 0).with_message("the file header is damaged");
    format::identity(&header).filter(|_| version == wanted as u32).map(Some).ok_or_else(damaged)
}
