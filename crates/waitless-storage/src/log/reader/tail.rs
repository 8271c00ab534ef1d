//! Telling a torn tail from damage, by looking for a mark beyond it.
//!
//! A reader searches the whole rest of the file the first time that it reaches the end. A follower
//! reaches the end again and again, perhaps before a gigabyte of padding, so later searches read only
//! what is new: from the end of the log to the first blank block, and whatever the file has grown by.
//! Each also reads one more block of the padding in turn, so a mark behind a long run of zeros is found
//! in the end.

use memchr::memmem;

use super::{BLOCK, LogReader};
use crate::error::Result;
use crate::log::format::{self, HEADER, MARK, Mark};

/// Blocks overlap, so that each mark lies wholly in one.
const STRIDE: u64 = (BLOCK - MARK) as u64;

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

impl Tail {
    /// The same tail, in a file that starts at the LSN `base`.
    pub(in crate::log) fn moved_by(self, base: u64) -> Self {
        Self { offset: base + self.offset, ..self }
    }
}

/// What the last search found.
#[derive(Clone, Copy, Default)]
pub(super) struct Searched {
    /// Where it began, and the checksum of the block there.
    start: (u64, u32),
    /// Only zeros lay between these two.
    used: u64,
    len: u64,
    /// The next block of padding to read again.
    cursor: u64,
}

struct Block {
    mark: Option<Mark>,
    len: usize,
    /// The end of its last byte that is not zero, or else 0.
    used: u64,
}

impl LogReader {
    /// Searches for a mark that claims more than `flaw` bytes, and notes the tail if there is none.
    /// The block must hold nothing.
    #[cold]
    pub(super) fn find_mark_over(&mut self, id: u64, flaw: u64) -> Result<Option<Mark>> {
        let (known, len) = (self.searched, self.file_len()?);
        let mut block = self.search_block(id, flaw, flaw)?;
        let start = (flaw, format::crc(0, &self.block[..block.len]));
        let is_idle = start == known.start;
        let (mut at, mut used) = (flaw, if is_idle { known.used } else { block.used });
        while block.mark.is_none() && block.len == BLOCK {
            at += STRIDE;
            if is_idle || block.used == 0 && at >= known.used.max(known.start.0) {
                break;
            }
            block = self.search_block(id, flaw, at)?;
            used = used.max(block.used);
        }
        let mut cursor = known.cursor;
        if block.mark.is_some() {
            return Ok(block.mark);
        } else if block.len == BLOCK {
            let grown = at.max(known.len.saturating_sub(MARK as u64));
            cursor = if (at..grown).contains(&cursor) { cursor } else { at };
            let again = Some(cursor).filter(|&cursor| cursor < grown);
            let new = (grown..len).step_by(STRIDE as usize).filter(|_| len > known.len);
            for at in again.into_iter().chain(new) {
                let block = self.search_block(id, flaw, at)?;
                if block.mark.is_some() {
                    return Ok(block.mark);
                }
                used = used.max(block.used);
            }
            cursor += STRIDE;
        }
        self.searched = Searched { start, used, len, cursor };
        self.tail =
            (len > flaw).then(|| Tail { offset: flaw, len: len - flaw, is_blank: used <= flaw });
        Ok(None)
    }

    /// A mark is bound to its log and position, so a copy in a payload does not count.
    fn search_block(&mut self, id: u64, flaw: u64, start: u64) -> Result<Block> {
        let len = self.read(0..BLOCK, start)?;
        let (bytes, needle) = (&self.block[..len], id.to_le_bytes());
        let is_blank = bytes.iter().fold(0, |bits, byte| bits | byte) == 0;
        let last = (!is_blank).then(|| bytes.iter().rposition(|&byte| byte != 0)).flatten();
        let (finder, mut at) = (memmem::Finder::new(&needle), 0);
        let mark = loop {
            let Some(skip) = bytes.get(at + HEADER..).and_then(|rest| finder.find(rest)) else {
                break None;
            };
            at += skip;
            let Some(frame) = bytes.get(at..at + MARK) else { break None };
            let mark = Mark::decode(frame);
            if mark.durable > flaw && frame == mark.encode(start + at as u64) {
                break Some(mark);
            }
            at += 1;
        };
        Ok(Block { mark, len, used: last.map_or(0, |last| start + last as u64 + 1) })
    }
}
