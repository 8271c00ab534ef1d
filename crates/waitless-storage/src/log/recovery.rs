//! Making a file, new or left by a crash, safe to append to.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::Record;
use super::disk::{Disk, is_out_of_room};
use super::format::{self, FILE_HEADER, Mark, Version};
use super::reader::{BLOCK, LogReader, Tail};
use crate::error::{Code, Error, Result};

/// A log that is durable from its first byte to its last.
pub(super) struct Recovered {
    pub(super) id: u64,
    pub(super) end: u64,
    /// The end of the last record, or 0.
    pub(super) last: u64,
    /// Whether a mark was written after the last sync.
    pub(super) has_new_mark: bool,
    pub(super) tail: Option<Tail>,
}

/// Writes nothing unless the whole file has been read and replayed without an error.
pub(super) fn recover<E: From<Error>>(
    disk: &Arc<dyn Disk>,
    path: &Path,
    version: Version,
    mut replay: impl FnMut(Record<'_>) -> Result<(), E>,
) -> Result<Recovered, E> {
    let mut reader = LogReader::over(Arc::clone(disk), path, version)?;
    let mut last = 0;
    while let Some(record) = reader.next_record()? {
        last = record.offset() + record.bytes().len() as u64;
        replay(record)?;
    }
    let (end, marked, tail) = (reader.position(), reader.marked(), reader.tail());
    let failed = |message| move |error| Error::io(error, message, path);

    let (id, end) = if let Some(id) = reader.identity() {
        if tail.is_some() {
            disk.set_len(end).map_err(failed("cannot cut the log's tail"))?;
        }
        rewrite(&**disk, marked, end).map_err(failed("cannot write the log"))?;
        // The pages that were checked may have been evicted before they were read to be rewritten.
        reader.seek(marked)?;
        while reader.next_record()?.is_some() {}
        if reader.position() != end {
            let message = "unsynced records changed while the log was being opened; open it again";
            let error = Error::new(Code::CORRUPT).with_message(message);
            return Err(error.with_path(path).with_offset(reader.position()).into());
        }
        (id, end)
    } else {
        let id = new_identity();
        disk.write_all(&format::file_header(version as u32, id), 0)
            .map_err(failed("cannot write the log"))?;
        (id, FILE_HEADER as u64)
    };
    // Both syncs are needed even if nothing seems amiss: the last writer may have died between
    // creating or cutting the file and syncing that. A cut that is not durable would let old
    // records reappear behind new ones.
    disk.sync().map_err(failed("cannot sync the log"))?;
    // A segment's name is durable before its journal lists it.
    if version == Version::Log {
        disk.sync_directory().map_err(failed("cannot sync the log's directory"))?;
    }
    let has_new_mark =
        last > marked && mark(&**disk, id, end).map_err(failed("cannot write the log"))?;
    let end = if has_new_mark { end + format::MARK as u64 } else { end };
    Ok(Recovered { id, end, last, has_new_mark, tail })
}

pub(super) fn new_identity() -> u64 {
    RandomState::new().hash_one((SystemTime::now(), std::process::id()))
}

/// Marks all of a durable log, and says whether there was room to. A log must open on the disk that it
/// has filled, and the next sync's mark will do as well.
fn mark(disk: &dyn Disk, id: u64, end: u64) -> io::Result<bool> {
    match disk.write_all(&Mark { id, durable: end }.encode(end), end) {
        Err(error) if is_out_of_room(&error) => disk.set_len(end).map(|()| false),
        result => result.map(|()| true),
    }
}

/// Writes a range over itself. After a failed sync, the kernel may keep pages that it will never
/// write, so reading them back and syncing again would prove nothing.
fn rewrite(disk: &dyn Disk, from: u64, to: u64) -> io::Result<()> {
    let mut block = vec![0; BLOCK];
    for offset in (from..to).step_by(BLOCK) {
        let block = &mut block[..(to - offset).min(BLOCK as u64) as usize];
        if disk.read_full(block, offset)? < block.len() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        disk.write_all(block, offset)?;
    }
    Ok(())
}
