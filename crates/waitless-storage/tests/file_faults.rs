//! Failures that take process-wide tricks to cause. They share one test, so nothing runs beside them.
#![cfg(all(unix, not(waitless_portable)))]

use std::fs;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;

use waitless_storage::error::{Code, Error};
use waitless_storage::file::{self, File};

fn with_size_limit<T>(bytes: libc::rlim_t, run: impl FnOnce() -> T) -> T {
    let mut usual = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointers are to live values, and ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        assert_eq!(libc::getrlimit(libc::RLIMIT_FSIZE, &mut usual), 0);
        let lowered = libc::rlimit { rlim_cur: bytes, ..usual };
        assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &lowered), 0);
    }
    let result = run();
    // SAFETY: the pointer is to a live value.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &usual) }, 0);
    result
}

fn a_partial_flush_resumes(path: &Path) {
    let mut file = File::open(path, "w").unwrap();
    file.write_all(b"0123456789").unwrap();
    let error = Error::from(with_size_limit(4, || file.flush()).unwrap_err());
    assert_eq!((error.code(), error.offset()), (Code::TOO_LARGE, Some(4)));
    assert_eq!((file.position(), file.bytes_written()), (10, 10));
    file.close().unwrap();
    assert_eq!(fs::read(path).unwrap(), b"0123456789");
}

fn a_failed_replacement_changes_nothing(path: &Path) {
    fs::write(path, "old").unwrap();
    let error = with_size_limit(4, || file::write(path, "much too long")).unwrap_err();
    assert_eq!((error.code(), error.path()), (Code::TOO_LARGE, Some(path)));
    assert_eq!(fs::read(path).unwrap(), b"old");
    assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
}

fn a_failed_close_is_reported(path: &Path) {
    let handle = fs::File::open(path).unwrap();
    let descriptor = handle.as_raw_fd();
    let file = File::from_std(handle).unwrap();
    // SAFETY: nothing else in this process opens a file meanwhile, so the number is not reused,
    // and the second close can only fail.
    assert_eq!(unsafe { libc::close(descriptor) }, 0);
    let error = file.close().unwrap_err();
    assert_eq!(error.message(), Some("cannot close"));
    assert_eq!(error.io_error().unwrap().raw_os_error(), Some(libc::EBADF));
}

#[test]
fn failures_are_reported_and_lose_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    a_partial_flush_resumes(&path);
    a_failed_replacement_changes_nothing(&path);
    a_failed_close_is_reported(&path);
}
