//! What the tests of the native log share.

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use waitless_storage::error::Result;
use waitless_storage::log::{LogReader, Tail};

/// An LSN, a kind and a payload.
pub(crate) type Owned = (u64, u8, Vec<u8>);

/// A path that is free, in a folder that lasts as long as the first value.
pub(crate) fn scratch() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.log");
    (folder, path)
}

pub(crate) fn drain(reader: &mut LogReader) -> Result<Vec<Owned>> {
    let mut records = Vec::new();
    while let Some(record) = reader.next_record()? {
        records.push((record.offset(), record.kind(), record.payload().to_vec()));
    }
    Ok(records)
}

pub(crate) fn read(path: &Path) -> Result<(Vec<Owned>, Option<Tail>)> {
    let mut reader = LogReader::open(path)?;
    Ok((drain(&mut reader)?, reader.tail()))
}
