//! The ways of getting a [`File`].

use std::io::SeekFrom;
use std::path::Path;
use std::{env, fs};

use super::File;
use super::handle::Handle;
use super::mode::{self, Access};
use crate::error::{Code, Error, Result};
use crate::os;

impl File {
    /// Opens `path` in one of the modes of C's `fopen`.
    ///
    /// | mode | reads | writes | if the file exists | if not |
    /// |---|---|---|---|---|
    /// | `r` | yes | no | starts at 0 | fails |
    /// | `r+` | yes | yes | starts at 0 | fails |
    /// | `w`, `w+` | with `+` | yes | empties it | creates it |
    /// | `wx`, `w+x` | with `+` | yes | fails | creates it |
    /// | `a` | no | at the end | starts at the end | creates it |
    /// | `a+` | yes | at the end | starts at 0 | creates it |
    ///
    /// `b`, `t` and `e` are accepted and change nothing: bytes are never translated, and child
    /// processes never inherit the handle.
    ///
    /// # Errors
    ///
    /// [`Code::BAD_ARGUMENT`] for any other mode, [`Code::IS_DIRECTORY`], or the system's refusal.
    #[doc(alias = "fopen")]
    pub fn open(path: impl AsRef<Path>, mode: &str) -> Result<Self> {
        let path = path.as_ref();
        let Some((mut options, access)) = mode::parse(mode) else {
            let message = format!("mode {mode:?} is none of r, r+, w, w+, wx, w+x, a and a+");
            return Err(Error::new(Code::BAD_ARGUMENT).with_message(message).with_path(path));
        };
        os::adapt(&mut options, path);
        let file = options
            .open(path)
            .map_err(|error| Error::io(os::explain(error, path), "cannot open", path))?;
        let mut handle = Handle::new(file, path.to_owned(), access)?;
        if handle.appends() && !access.read {
            handle.seek(SeekFrom::End(0))?;
        }
        Ok(Self::new(handle))
    }

    /// Takes over an open handle, at its present offset. On Unix its mode is detected; elsewhere
    /// it is taken to read and write, and not to append.
    ///
    /// # Errors
    ///
    /// If the handle is a directory's, or cannot be inspected.
    #[doc(alias = "fdopen")]
    pub fn from_std(file: fs::File) -> Result<Self> {
        let path = os::describe(&file);
        let access = os::access(&file).map_err(|error| Error::io(error, "cannot open", &path))?;
        Handle::new(file, path, access).map(Self::new)
    }

    /// Like [`temporary_in`](Self::temporary_in), in the system's directory for temporary files.
    ///
    /// # Errors
    ///
    /// If the file cannot be created.
    #[doc(alias = "mkstemp")]
    pub fn temporary(prefix: &str) -> Result<Self> {
        Self::temporary_in(env::temp_dir(), prefix)
    }

    /// Creates a file in mode `w+` whose name starts with `prefix`. Naming and creating are one
    /// step, so nobody else can get there first; on Unix only the owner has access. It is removed
    /// when closed or dropped, unless you [`keep`](Self::keep) it.
    ///
    /// # Errors
    ///
    /// If `prefix` holds a path separator, or the file cannot be created.
    pub fn temporary_in(directory: impl AsRef<Path>, prefix: &str) -> Result<Self> {
        let directory = directory.as_ref();
        if prefix.contains(std::path::is_separator) {
            let message = format!("the prefix {prefix:?} holds a path separator");
            return Err(Error::new(Code::BAD_ARGUMENT).with_message(message).with_path(directory));
        }
        let (file, temporary) = tempfile::Builder::new()
            .prefix(prefix)
            .tempfile_in(directory)
            .map_err(|error| Error::io(error, "cannot create a temporary file", directory))?
            .into_parts();
        let mut handle = Handle::new(file, temporary.to_path_buf(), Access::READ_WRITE)?;
        handle.temporary = Some(temporary);
        Ok(Self::new(handle))
    }
}
