//! Devices, pipes, locks and files that are in use, as Windows has them.
#![cfg(all(windows, not(waitless_portable)))]

use std::io::{self, Read, Seek, Write};
use std::os::windows::fs::{MetadataExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::{fs, process, ptr};

use tempfile::tempdir;
use waitless_storage::error::{Code, Error};
use waitless_storage::file::{self, File};
use waitless_storage::log::{Journal, JournalReader, LogReader, LogWriter};
use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ATTRIBUTE_TEMPORARY, FILE_SHARE_READ, LockFile, PIPE_ACCESS_INBOUND,
};
use windows_sys::Win32::System::Pipes::{CreateNamedPipeW, PIPE_TYPE_BYTE};

#[test]
fn nul_swallows_everything_and_is_no_log() {
    for name in ["NUL", "nul", r"\\.\NUL"] {
        for mode in ["w", "a", "r+", "w+"] {
            let mut nul = File::open(name, mode).unwrap();
            nul.write_all(b"gone").unwrap();
            assert_eq!(nul.sync().unwrap_err().code(), Code::BAD_ARGUMENT);
            nul.close().unwrap();
        }
        file::write(name, "gone").unwrap();
        assert_eq!(File::open(name, "r").unwrap().read(&mut [0]).unwrap(), 0);
        assert_eq!(file::read(name).unwrap(), b"");
        // SAFETY: a device is copied, so there is no mapping to disturb.
        assert!(unsafe { file::map(name) }.unwrap().is_empty());
        assert_eq!(LogWriter::open(name).unwrap_err().code(), Code::NOT_SEEKABLE);
    }
}

#[test]
fn a_pipe_has_no_offset_or_size_and_cannot_be_synced() {
    let adopt = |handle: OwnedHandle| File::from_std(handle.into()).unwrap();
    let (reader, writer) = io::pipe().unwrap();
    let (mut reader, mut writer) = (adopt(reader.into()), adopt(writer.into()));
    writer.write_all(b"onetwo").unwrap();
    assert_eq!(writer.sync().unwrap_err().code(), Code::BAD_ARGUMENT);
    writer.close().unwrap();
    reader.read_exact(&mut [0; 3]).unwrap();
    assert_eq!(Error::from(reader.rewind().unwrap_err()).code(), Code::NOT_SEEKABLE);
    assert_eq!(reader.size().unwrap_err().code(), Code::NOT_SEEKABLE);
    assert_eq!(io::read_to_string(reader).unwrap(), "two");
}

/// It takes one client, so a look at its metadata would use it up.
#[test]
fn a_named_pipe_is_opened_once() {
    let name = format!(r"\\.\pipe\waitless-test-{}", process::id());
    let wide: Vec<u16> = name.encode_utf16().chain([0]).collect();
    let (access, kind) = (PIPE_ACCESS_INBOUND, PIPE_TYPE_BYTE);
    // SAFETY: the name ends in a zero, and the attributes may be null.
    let server =
        unsafe { CreateNamedPipeW(wide.as_ptr(), access, kind, 1, 99, 99, 0, ptr::null()) };
    assert_ne!(server, INVALID_HANDLE_VALUE);
    // SAFETY: the handle is open, and nothing else owns it.
    let server = unsafe { fs::File::from_raw_handle(server) };
    assert_eq!(LogReader::open(&name).unwrap_err().code(), Code::NOT_SEEKABLE);
    file::write(&name, "through").unwrap();
    assert_eq!(io::read_to_string(server).unwrap(), "through");
}

#[test]
fn a_replacement_is_an_ordinary_file_even_at_a_long_path() {
    let folder = tempdir().unwrap();
    let deep = folder.path().join("d".repeat(200)).join("e".repeat(200));
    fs::create_dir_all(&deep).unwrap();
    for contents in ["new", "newer"] {
        file::write(deep.join("state"), contents).unwrap();
        let attributes = fs::metadata(deep.join("state")).unwrap().file_attributes();
        assert_eq!(attributes & FILE_ATTRIBUTE_TEMPORARY, 0);
    }
}

#[test]
fn a_target_that_cannot_be_replaced_is_left_as_it_was() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("state");
    fs::write(&path, "old").unwrap();
    let _holder = fs::File::options().read(true).share_mode(FILE_SHARE_READ).open(&path).unwrap();
    assert_eq!(file::write(&path, "new").unwrap_err().path(), Some(&*path));
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn syncing_a_file_that_is_only_read_does_not_spoil_its_close() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("state");
    fs::write(&path, "old").unwrap();
    let mut file = File::open(&path, "r").unwrap();
    assert!(file.sync().err().is_none_or(|error| error.code() == Code::PERMISSION_DENIED));
    file.close().unwrap();
}

/// Wine lets a reader through any lock, so this asks what is locked.
#[test]
fn a_writer_locks_nothing_that_a_reader_could_want() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("log");
    let log = LogWriter::open(&path).unwrap();
    let other = fs::File::open(&path).unwrap();
    assert_eq!(LogWriter::open(&path).unwrap_err().code(), Code::BUSY);
    // SAFETY: `other` keeps the handle open.
    assert_ne!(unsafe { LockFile(other.as_raw_handle(), 0, 0, 0, 1 << 28) }, 0);
    drop((other, log));
    LogWriter::open(&path).unwrap();
}

#[test]
fn a_journal_discards_cuts_and_reopens_under_its_readers() {
    let folder = tempdir().unwrap();
    let open = || Journal::builder().segment_bytes(1000).open(&folder).unwrap();
    let journal = open();
    let lsns: Vec<_> = (0..20).map(|_| journal.append(0, &[7; 200]).unwrap()).collect();
    journal.sync().unwrap();
    let readers = [0, 13, 19].map(|at| {
        let mut reader = JournalReader::open(&folder).unwrap();
        reader.seek(lsns[at]).map(|()| reader).unwrap()
    });
    journal.discard_before(lsns[8]).unwrap();
    journal.cut_from(lsns[14]).unwrap();
    journal.close().unwrap();
    let journal = open();
    let mut fresh = JournalReader::open(&folder).unwrap();
    let kept = std::iter::from_fn(|| fresh.next_record().unwrap().map(|record| record.lsn()));
    assert_eq!(Vec::from_iter(kept), lsns[8..14]);
    drop((readers, fresh, journal));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 4);
}
