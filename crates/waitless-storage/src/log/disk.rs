//! What the log asks of a file, as a trait so that tests can put a failing disk under it.

use std::fmt::Debug;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};

use crate::error::{Code, Error, Result};
use crate::os;
use crate::tenure::Tenure;

/// How often a writer tries again when the file that it has locked turns out to have lost its name.
const LOCK_ATTEMPTS: usize = 8;

/// Whether a write failed only for want of room, and so has harmed nothing.
pub(super) fn is_out_of_room(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

pub(super) trait Disk: Debug + Send + Sync + RefUnwindSafe {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;
    /// Makes the contents and the length durable. Tests leave out each caller's in turn.
    #[cfg_attr(test, track_caller)]
    fn sync(&self) -> io::Result<()>;
    /// Makes the name durable.
    #[cfg_attr(test, track_caller)]
    fn sync_directory(&self) -> io::Result<()>;

    /// Whether its name now leads to another file.
    fn is_replaced(&self) -> bool {
        false
    }

    /// Stops short only at the end of the file.
    fn read_full(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            match self.read_at(&mut buffer[done..], offset + done as u64) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    /// Writes at least one byte.
    fn write_some(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        loop {
            match self.write_at(bytes, offset) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    fn write_all(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            done += self.write_some(&bytes[done..], offset + done as u64)?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct RealFile {
    file: File,
    /// Absolute, since the process may change its directory.
    path: PathBuf,
    /// Whose lock it is, if it is locked.
    lock: Option<Tenure>,
}

impl RealFile {
    pub(super) fn for_reading(path: &Path) -> Result<Self> {
        Self::open(path, File::options().read(true))
    }

    /// Creates the file if need be, and locks it.
    pub(super) fn for_writing(path: &Path) -> Result<Self> {
        let busy =
            || Error::new(Code::BUSY).with_message("locked by another writer").with_path(path);
        let failed = |error| Error::io(error, "cannot lock the log", path);
        for _ in 0..LOCK_ATTEMPTS {
            let mut this = Self::open(path, File::options().read(true).write(true).create(true))?;
            this.file.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => busy(),
                TryLockError::Error(error) => failed(error),
            })?;
            this.lock = Some(Tenure::new());
            // Its last writer may have renamed or removed it before letting go.
            match os::is_at(&this.file, path) {
                Ok(true) => return Ok(this),
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(failed(error)),
                _ => {}
            }
        }
        Err(busy())
    }

    /// Opens a file that some other lock guards.
    pub(super) fn for_updating(path: &Path, create: bool) -> Result<Self> {
        Self::open(path, File::options().read(true).write(true).create(create).truncate(create))
    }

    fn open(path: &Path, options: &fs::OpenOptions) -> Result<Self> {
        // Asked first, because opening a pipe can block and a device can look like an empty log.
        if let Some(found) = fs::metadata(path).ok().filter(|found| !found.is_file()) {
            let code = if found.is_dir() { Code::IS_DIRECTORY } else { Code::NOT_SEEKABLE };
            return Err(Error::new(code).with_message("a log is a regular file").with_path(path));
        }
        let file = options.open(path).map_err(|e| Error::io(e, "cannot open the log", path))?;
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        Ok(Self { file, path, lock: None })
    }
}

// No two threads ever read or write one handle at once, as `os` requires.
impl Disk for RealFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        os::read_at(&self.file, buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.lock.iter().for_each(Tenure::renew);
        os::write_at(&self.file, bytes, offset)
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn is_replaced(&self) -> bool {
        os::is_at(&self.file, &self.path).is_ok_and(|same| !same)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn sync_directory(&self) -> io::Result<()> {
        // Behind a symbolic link, the name that counts is the target's.
        let target = fs::canonicalize(&self.path)?;
        target.parent().map_or(Ok(()), os::sync_directory)
    }
}

impl Drop for RealFile {
    fn drop(&mut self) {
        if self.lock.as_ref().is_some_and(Tenure::is_ours) {
            // Closing is not enough while a child between fork and exec shares the descriptor.
            let _ = self.file.unlock();
        }
    }
}
