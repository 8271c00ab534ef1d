//! All that differs between operating systems.
//!
//! - `access`: what an open handle allows. Where that cannot be asked, reading and writing.
//! - `describe`: a name for a handle whose path is unknown.
//! - `can_seek`: whether offsets mean anything for a handle.
//! - `close`: closes a handle, with the system's verdict where there is one.
//! - `create_as_usual`: gives a temporary file the permissions of any newly created file.
//! - `copy_owner`: hands a file to another's owner and group, as far as is permitted.
//! - `sync_directory`: makes a rename durable, where directories can be synced.
//! - `is_at`: whether a path leads to an open file. Where that cannot be asked, it does.
//! - `count_forks`, `forks`: a number that is higher in a child than in its parent, once it is counted.
//! - `open_descriptor`: what to write to, if a path names an open descriptor and not a file.
//! - `read_at`, `write_at`: transfer at an offset. The fallback moves the handle's cursor, so no two
//!   threads may use one handle at once.

pub(crate) use chosen::*;

#[cfg(all(unix, not(waitless_portable)))]
mod chosen {
    use std::fs::{self, File, Metadata, Permissions};
    use std::io::{self, ErrorKind, Seek, Write};
    use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, RawFd};
    use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, fchown};
    use std::path::{Path, PathBuf};
    use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

    use crate::file::Access;

    pub(crate) fn access(file: &File) -> io::Result<Access> {
        // SAFETY: `file` keeps the descriptor open, and F_GETFL only reads its flags.
        let flags = unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETFL) };
        if flags == -1 {
            return Err(io::Error::last_os_error());
        }
        Ok(Access {
            read: flags & libc::O_ACCMODE != libc::O_WRONLY,
            write: flags & libc::O_ACCMODE != libc::O_RDONLY,
            append: flags & libc::O_APPEND != 0,
        })
    }

    pub(crate) fn describe(file: &File) -> PathBuf {
        let descriptor = file.as_raw_fd();
        std::fs::read_link(format!("/proc/self/fd/{descriptor}"))
            .unwrap_or_else(|_| format!("<descriptor {descriptor}>").into())
    }

    pub(crate) fn can_seek(mut file: &File) -> bool {
        file.stream_position().is_ok()
    }

    pub(crate) fn close(file: File) -> io::Result<()> {
        // SAFETY: `into_raw_fd` hands over the descriptor, so nothing else closes it. It is gone
        // even if the call fails, so the call is never repeated.
        match unsafe { libc::close(file.into_raw_fd()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub(crate) fn create_as_usual(builder: &mut tempfile::Builder<'_, '_>) {
        builder.permissions(Permissions::from_mode(0o666));
    }

    pub(crate) fn copy_owner(file: &File, from: &Metadata) {
        if fchown(file, Some(from.uid()), Some(from.gid())).is_err() {
            // Only the superuser may give a file away, but a member of the group may keep that.
            let _ = fchown(file, None, Some(from.gid()));
        }
    }

    pub(crate) fn sync_directory(path: &Path) -> io::Result<()> {
        match File::open(path)?.sync_all() {
            Err(e) if matches!(e.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {
                Ok(())
            }
            result => result,
        }
    }

    pub(crate) fn is_at(file: &File, path: &Path) -> io::Result<bool> {
        let (open, named) = (file.metadata()?, fs::metadata(path)?);
        Ok((open.dev(), open.ino()) == (named.dev(), named.ino()))
    }

    /// ORDERING: none is needed, since it changes only while a process has one thread.
    static FORKS: AtomicU32 = AtomicU32::new(0);

    pub(crate) fn count_forks() {
        static COUNTING: AtomicBool = AtomicBool::new(false);

        unsafe extern "C" fn in_child() {
            FORKS.fetch_add(1, Relaxed);
        }

        // Threads that race may each add the handler, which does no harm. A lock could be left held
        // in a child.
        if !COUNTING.load(Relaxed) {
            // SAFETY: the handler does nothing that is forbidden after a fork.
            COUNTING
                .store(unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn forks() -> u32 {
        FORKS.load(Relaxed)
    }

    /// The standard streams, and descriptors that append, are written where they stand. Any other is
    /// opened afresh and emptied, as by `fs::write`.
    pub(crate) fn open_descriptor(link: &Path) -> Option<io::Result<File>> {
        let number: RawFd = link.file_name()?.to_str()?.parse().ok()?;
        let folder = fs::canonicalize(std::path::absolute(link).ok()?.parent()?).ok()?;
        let is_ours = folder == Path::new("/dev/fd")
            || fs::canonicalize("/proc/self").is_ok_and(|us| folder.starts_with(us));
        if !folder.ends_with("fd") || !(is_ours || folder.starts_with("/proc")) {
            return None;
        }
        // SAFETY: F_GETFL only reads flags, and fails on a number that is not open.
        let flags = if is_ours { unsafe { libc::fcntl(number, libc::F_GETFL) } } else { -1 };
        if flags == -1 || number > 2 && flags & libc::O_APPEND == 0 {
            return Some(File::options().write(true).truncate(true).open(link));
        }
        if number == 1 {
            // What `print!` holds was written first.
            let _ = io::stdout().flush();
        }
        // SAFETY: the call makes a new descriptor or fails, and the new one is ours alone.
        Some(match unsafe { libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3) } {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: as above.
            copy => Ok(unsafe { File::from_raw_fd(copy) }),
        })
    }

    pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        file.read_at(buffer, offset)
    }

    pub(crate) fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        file.write_at(bytes, offset)
    }
}

#[cfg(any(not(unix), waitless_portable))]
mod chosen {
    use std::fs::{File, Metadata};
    use std::io::{self, Read, Seek, SeekFrom, Write};
    use std::path::{Path, PathBuf};

    use crate::file::Access;

    pub(crate) fn access(_: &File) -> io::Result<Access> {
        Ok(Access::READ_WRITE)
    }

    pub(crate) fn describe(_: &File) -> PathBuf {
        "<open handle>".into()
    }

    pub(crate) fn can_seek(file: &File) -> bool {
        file.metadata().is_ok_and(|metadata| metadata.is_file())
    }

    pub(crate) fn close(file: File) -> io::Result<()> {
        drop(file);
        Ok(())
    }

    pub(crate) fn create_as_usual(_: &mut tempfile::Builder<'_, '_>) {}

    pub(crate) fn copy_owner(_: &File, _: &Metadata) {}

    pub(crate) fn sync_directory(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn is_at(_: &File, path: &Path) -> io::Result<bool> {
        std::fs::metadata(path).map(|_| true)
    }

    pub(crate) fn count_forks() {}

    #[inline]
    pub(crate) fn forks() -> u32 {
        0
    }

    pub(crate) fn open_descriptor(_: &Path) -> Option<io::Result<File>> {
        None
    }

    pub(crate) fn read_at(mut file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        file.seek(SeekFrom::Start(offset))?;
        file.read(buffer)
    }

    pub(crate) fn write_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        file.seek(SeekFrom::Start(offset))?;
        file.write(bytes)
    }
}

#[test]
#[cfg(waitless_portable)]
fn the_portable_build_uses_the_fallbacks() {
    let name = describe(&tempfile::tempfile().unwrap());
    assert_eq!((name.to_str(), crate::cpu::HAS_VECTORS), (Some("<open handle>"), false));
}
