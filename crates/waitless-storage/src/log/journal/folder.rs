//! What a journal asks of its folder, as a trait so that tests can put a failing disk under it.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use crate::error::{Error, Result};
use crate::log::disk::{Disk, RealFile};
use crate::os;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::log) enum Mode {
    Read,
    Update,
    /// Makes it, or empties it.
    Create,
    /// Makes it if need be, and shuts other writers out.
    Lock,
}

pub(in crate::log) trait Folder: Debug + Send + Sync + RefUnwindSafe {
    fn path(&self) -> &Path;
    fn open(&self, name: &str, mode: Mode) -> Result<Arc<dyn Disk>>;
    fn list(&self) -> io::Result<Vec<String>>;
    fn remove(&self, name: &str) -> io::Result<()>;

    fn path_of(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }
}

/// Its path is absolute, since the process may change its directory.
#[derive(Debug)]
pub(super) struct RealFolder(PathBuf);

impl RealFolder {
    pub(super) fn new(path: &Path) -> Result<Self> {
        std::path::absolute(path)
            .map(Self)
            .map_err(|error| Error::io(error, "cannot open the journal", path))
    }

    /// Makes the folder and those above it, if need be, and makes their names durable.
    pub(super) fn create(path: &Path) -> Result<Self> {
        let (this, failed) = (Self::new(path)?, |error| {
            Error::io(error, "cannot create the journal's folder", path)
        });
        fs::create_dir_all(&this.0).map_err(failed)?;
        // An earlier writer may have made any of them, and died before this.
        for parent in fs::canonicalize(&this.0).map_err(failed)?.ancestors().skip(1) {
            match os::sync_directory(parent) {
                Err(error) if is_not_ours(&error) => break,
                result => result.map_err(failed)?,
            }
        }
        Ok(this)
    }
}

/// No writer of ours has made anything in a directory that refuses us so.
fn is_not_ours(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

impl Folder for RealFolder {
    fn path(&self) -> &Path {
        &self.0
    }

    fn open(&self, name: &str, mode: Mode) -> Result<Arc<dyn Disk>> {
        let path = self.path_of(name);
        Ok(Arc::new(match mode {
            Mode::Read => RealFile::for_reading(&path),
            Mode::Update | Mode::Create => RealFile::for_updating(&path, mode == Mode::Create),
            Mode::Lock => RealFile::for_writing(&path),
        }?))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.0)?.map(|entry| entry.map(name)).collect()
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path_of(name))
    }
}
