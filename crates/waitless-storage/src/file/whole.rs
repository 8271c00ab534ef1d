//! Reading, mapping and replacing a file in one call.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use crate::error::{Code, Error, Result};
use crate::os;

/// How many symbolic links `write` follows; the figure is Linux's.
const MAX_LINKS: usize = 40;

/// Whether `path` is a directory or a link to one. `false` if it cannot be inspected.
pub fn is_directory(path: impl AsRef<Path>) -> bool {
    path.as_ref().is_dir()
}

/// Reads a whole file, or a pipe to its end.
///
/// # Errors
///
/// If it cannot be opened or read, or the allocator refuses that much memory.
#[doc(alias = "read_entire_file")]
pub fn read(path: impl AsRef<Path>) -> Result<Vec<u8>> {
    let path = path.as_ref();
    fs::read(path).map_err(|error| Error::io(error, "cannot read", path))
}

/// Maps a whole file into memory, read-only. What cannot be mapped (a pipe, an empty file, most
/// of `/proc`) is read instead.
///
/// # Safety
///
/// No thread or process may change or truncate the file while the result lives. A change would
/// alter bytes behind a shared reference, which is undefined behaviour, and a truncation makes
/// reading them kill the process. Replacing the file with [`write()`] is fine: the mapping keeps
/// the old contents.
///
/// # Errors
///
/// If it can be neither mapped nor read.
#[doc(alias = "read_entire_file")]
pub unsafe fn map(path: impl AsRef<Path>) -> Result<Mapped> {
    let path = path.as_ref();
    let failed = |error| Error::io(error, "cannot map", path);
    let mut file = fs::File::open(path).map_err(failed)?;
    if file.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0) {
        // SAFETY: the caller keeps the file unchanged for as long as the mapping lives.
        match unsafe { memmap2::Mmap::map(&file) } {
            Ok(mapping) => return Ok(Mapped(Contents::Mapping(mapping))),
            Err(error) if error.kind() == ErrorKind::OutOfMemory => return Err(failed(error)),
            Err(_) => {}
        }
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(failed)?;
    Ok(Mapped(Contents::Copy(bytes)))
}

/// The bytes of a file, from [`map`].
#[doc(alias = "file_read_only")]
pub struct Mapped(Contents);

enum Contents {
    Mapping(memmap2::Mmap),
    Copy(Vec<u8>),
}

impl Deref for Mapped {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Contents::Mapping(mapping) => mapping,
            Contents::Copy(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Mapped {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Mapped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mapped").field("len", &self.len()).finish_non_exhaustive()
    }
}

/// Creates or replaces a file atomically and durably: a reader, or a restart after a crash, finds
/// all of the old contents or all of the new.
///
/// The bytes go to a temporary file beside the target, which is synced and renamed over it; then
/// the directory is synced. Symbolic links are followed and stay links. Permissions are kept, and
/// so are the owner and group where the system allows. Extended attributes are not, and other
/// hard links keep the old contents. A pipe or device is simply written to, and so is a name for an
/// open descriptor, such as `/dev/stdout`.
///
/// # Errors
///
/// If the file or its directory may not be written, or a step fails. The old file is then intact
/// and nothing is left behind, unless the message says that only the last sync failed.
#[doc(alias = "write_entire_file")]
pub fn write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> Result<()> {
    let (path, contents) = (path.as_ref(), contents.as_ref());
    let failed = |error| Error::io(error, "cannot write", path);
    let open = || fs::File::options().write(true).open(path);
    let send = |stream: io::Result<fs::File>| {
        let sent = stream.and_then(|mut stream| stream.write_all(contents).map(|()| stream));
        sent.and_then(os::close).map_err(failed)
    };
    let target = match follow_links(path)? {
        Target::Name(target) => target,
        Target::Descriptor(stream) => return send(stream),
    };
    match fs::metadata(path) {
        Ok(old) if old.is_file() => match open() {
            // A rename asks only the directory, and would get around a write-protected file.
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(failed(error)),
            probe => {
                drop(probe);
                replace(path, &target, contents, Some(&old))
            }
        },
        Ok(_) => send(open()),
        Err(error) if error.kind() == ErrorKind::NotFound => replace(path, &target, contents, None),
        Err(error) => Err(failed(error)),
    }
}

fn replace(path: &Path, target: &Path, contents: &[u8], old: Option<&fs::Metadata>) -> Result<()> {
    let failed = |message| move |error| Error::io(error, message, path);
    let directory = target.parent().filter(|parent| !parent.as_os_str().is_empty());
    let directory = directory.unwrap_or(Path::new("."));

    // A replacement stays private until it has the permissions of the file that it replaces.
    let mut builder = tempfile::Builder::new();
    if old.is_none() {
        os::create_as_usual(&mut builder);
    }
    let created = builder.tempfile_in(directory);
    let (mut file, temporary) =
        created.map_err(failed("cannot create a file in its directory"))?.into_parts();
    file.write_all(contents).map_err(failed("cannot write"))?;
    if let Some(old) = old {
        // In this order, because a change of owner clears the set-id bits.
        os::copy_owner(&file, old);
        file.set_permissions(old.permissions()).map_err(failed("cannot keep the permissions"))?;
    }
    file.sync_all().map_err(failed("cannot sync"))?;
    os::close(file).map_err(failed("cannot close"))?;
    temporary.persist(target).map_err(|refusal| refusal.error).map_err(failed("cannot replace"))?;
    os::sync_directory(directory).map_err(failed("replaced, but cannot sync its directory"))
}

enum Target {
    Name(PathBuf),
    /// The text of a link to a descriptor is only a description of it.
    Descriptor(io::Result<fs::File>),
}

/// Finds what is at the end of a chain of links. Unlike for `canonicalize`, it need not exist.
fn follow_links(path: &Path) -> Result<Target> {
    let mut target = path.to_owned();
    for _ in 0..=MAX_LINKS {
        if let Some(stream) = os::open_descriptor(&target) {
            return Ok(Target::Descriptor(stream));
        }
        let Ok(link) = fs::read_link(&target) else { return Ok(Target::Name(target)) };
        target.pop();
        target.push(link);
    }
    Err(Error::new(Code::BAD_ARGUMENT).with_message("too many symbolic links").with_path(path))
}
