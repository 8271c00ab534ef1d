//! An unbuffered handle that knows its path and offset, and names them in its errors.

use std::fs;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use tempfile::TempPath;

use super::mode::Access;
use crate::error::{Code, Error, Latch, Result};
use crate::os;
use crate::tenure::Tenure;

pub(super) struct Handle {
    /// `None` once closed.
    file: Option<fs::File>,
    /// Removes the file when dropped. It follows `file`, which some systems need closed first.
    pub(super) temporary: Option<TempPath>,
    pub(super) path: PathBuf,
    pub(super) access: Access,
    pub(super) seekable: bool,
    /// The system's offset or, for a pipe, the bytes moved so far.
    pub(super) offset: u64,
    pub(super) tenure: Tenure,
    failed_sync: Latch,
}

impl Handle {
    pub(super) fn new(mut file: fs::File, path: PathBuf, access: Access) -> Result<Self> {
        let failed = |error| Error::io(error, "cannot open", &path);
        if file.metadata().map_err(failed)?.is_dir() {
            return Err(failed(ErrorKind::IsADirectory.into()));
        }
        let seekable = os::can_seek(&file);
        let offset = if seekable { file.stream_position().map_err(failed)? } else { 0 };
        let (tenure, failed_sync) = (Tenure::new(), Latch::default());
        Ok(Self {
            file: Some(file),
            temporary: None,
            path,
            access,
            seekable,
            offset,
            tenure,
            failed_sync,
        })
    }

    fn file(&self) -> &fs::File {
        self.file.as_ref().expect("closing consumes the File")
    }

    pub(super) fn is_open(&self) -> bool {
        self.file.is_some()
    }

    #[track_caller]
    pub(super) fn refuse(&self, code: Code, message: impl Into<String>) -> Error {
        Error::new(code).with_message(message).with_path(&self.path)
    }

    #[track_caller]
    fn failed_here(&self, error: io::Error, message: &str) -> Error {
        Error::io(error, message, &self.path).with_offset(self.offset)
    }

    pub(super) fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        let count = uninterrupted(|| self.file().read(into))
            .map_err(|error| self.failed_here(error, "cannot read"))?;
        self.offset += count as u64;
        Ok(count)
    }

    pub(super) fn read_to_end(&mut self, into: &mut Vec<u8>) -> Result<()> {
        let before = into.len();
        let result = self.file().read_to_end(into);
        self.offset += (into.len() - before) as u64;
        result.map(drop).map_err(|error| self.failed_here(error, "cannot read"))
    }

    /// Writes at least one of `bytes`, which must not be empty.
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let count = match uninterrupted(|| self.file().write(bytes)) {
            Ok(0) => Err(ErrorKind::WriteZero.into()),
            result => result,
        }
        .map_err(|error| self.failed_here(error, "cannot write"))?;
        self.offset += count as u64;
        if self.appends() {
            // Another appender may have moved the end. The bytes are out whatever this answers.
            self.offset = self.file().stream_position().unwrap_or(self.offset);
        }
        Ok(count)
    }

    pub(super) fn appends(&self) -> bool {
        self.access.append && self.seekable
    }

    pub(super) fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        let moved = self.file().seek(to);
        self.offset = moved.map_err(|error| Error::io(error, "cannot seek", &self.path))?;
        Ok(self.offset)
    }

    pub(super) fn size(&self) -> Result<u64> {
        let failed = |error| Error::io(error, "cannot find the size", &self.path);
        let mut file = self.file();
        let metadata = file.metadata().map_err(failed)?;
        if metadata.is_file() {
            return Ok(metadata.len());
        }
        if !self.seekable {
            return Err(self.refuse(Code::NOT_SEEKABLE, "a stream has no size"));
        }
        // A block device's metadata says 0.
        let size = file.seek(SeekFrom::End(0)).map_err(failed)?;
        file.seek(SeekFrom::Start(self.offset)).map_err(failed)?;
        Ok(size)
    }

    pub(super) fn sync(&mut self) -> Result<()> {
        self.check_syncs()?;
        self.file().sync_all().map_err(|source| {
            // A pipe cannot be synced, and has lost nothing.
            let is_refusal =
                matches!(source.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported);
            let error = Error::io(source, "cannot sync", &self.path);
            if is_refusal { error } else { self.failed_sync.trip(error) }
        })
    }

    pub(super) fn check_syncs(&self) -> Result<()> {
        self.failed_sync.check("what was written may be lost", &self.path)
    }

    /// Leaves a temporary file where it is.
    pub(super) fn spare(&mut self) {
        self.temporary.iter_mut().for_each(|path| path.disable_cleanup(true));
        self.temporary = None;
    }

    pub(super) fn close(&mut self) -> Result<()> {
        // A temporary file may have been renamed, and its name given to another.
        let is_other = |path: &TempPath| os::is_at(self.file(), path).is_ok_and(|same| !same);
        if self.temporary.as_ref().is_some_and(is_other) {
            self.spare();
        }
        let closed = self.file.take().map_or(Ok(()), os::close);
        let removed = match self.temporary.take().map_or(Ok(()), TempPath::close) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result,
        };
        closed.map_err(|error| Error::io(error, "cannot close", &self.path))?;
        removed.map_err(|error| Error::io(error, "cannot remove", &self.path))
    }
}

fn uninterrupted(mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
