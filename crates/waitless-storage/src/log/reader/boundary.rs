//! Checking that an LSN lies between two frames, without reading the log from its start.

use super::frames::Found;
use super::{BLOCK, LogReader};
use crate::error::{Code, Result};
use crate::log::format::{self, FILE_HEADER, HEADER, MAX_PAYLOAD};

/// A payload can be full of headers that end where it does, and each costs a read of the rest of it.
const MAX_CANDIDATES: usize = 8;

impl LogReader {
    /// Succeeds if a frame starts at `lsn`, or the log ends there. It moves the reader.
    pub(super) fn check_boundary(&mut self, lsn: u64) -> Result<()> {
        if lsn == FILE_HEADER as u64 {
            return Ok(());
        }
        let (id, len) = (self.id_so_far()?, self.file_len()?);
        if let Some(id) = id.filter(|_| (FILE_HEADER as u64..=len).contains(&lsn)) {
            if self.is_frame(id, lsn) || self.follows_frame(id, lsn)? {
                return Ok(());
            }
            // Only a scan can tell damage and a wrong LSN apart.
            self.jump(FILE_HEADER as u64);
            while self.position() < lsn {
                if let Found::Flaw(_) = self.next_frame(id)? {
                    break;
                }
            }
            if self.position() == lsn {
                return Ok(());
            }
        }
        Err(self.error(Code::BAD_ARGUMENT, lsn, "no record starts at this LSN".into()))
    }

    /// A frame's checksum covers its position and its log, so one that passes belongs there.
    fn is_frame(&mut self, id: u64, offset: u64) -> bool {
        self.jump(offset);
        !matches!(self.advance(id), Ok(Found::Flaw(_)) | Err(_))
    }

    /// Looks backwards for a frame that ends at `lsn`. If there is one, it reads about twice its length.
    /// It gives up on a payload that is full of false headers.
    fn follows_frame(&mut self, id: u64, lsn: u64) -> Result<bool> {
        let least = lsn.saturating_sub((HEADER + MAX_PAYLOAD) as u64).max(FILE_HEADER as u64);
        let (mut end, mut left) = (lsn, MAX_CANDIDATES);
        while left > 0 && end >= least + HEADER as u64 {
            let start = end.saturating_sub(BLOCK as u64).max(least);
            let len = self.read(0..(end - start) as usize, start)?;
            let headers = self.block[..len].windows(HEADER).zip(start..);
            let candidates: Vec<u64> = headers
                .filter(|&(header, at)| format::frame_len(header) == Some((lsn - at) as usize))
                .map(|(_, at)| at)
                .take(left)
                .collect();
            left -= candidates.len();
            if candidates.into_iter().any(|at| self.is_frame(id, at)) {
                return Ok(true);
            }
            end = start + HEADER as u64 - 1;
        }
        Ok(false)
    }
}
