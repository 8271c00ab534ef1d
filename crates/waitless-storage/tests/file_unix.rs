//! Pipes, devices, links, permissions and sparse files.
#![cfg(unix)]

use std::fs::{self, Permissions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::net::UnixStream;
use std::thread;

use tempfile::tempdir;
use waitless_storage::error::{Code, Error};
use waitless_storage::file::{self, File};
use waitless_storage::text::Text;

fn adopt(handle: impl Into<OwnedFd>) -> File {
    File::from_std(handle.into().into()).unwrap()
}

#[test]
fn a_pipe_streams_and_survives_a_refused_seek() {
    let (reader, writer) = io::pipe().unwrap();
    let (mut reader, mut writer) = (adopt(reader), adopt(writer));
    let sent: Vec<u8> = (0..300_000_u32).map(|n| (n % 251) as u8).collect();
    thread::scope(|scope| {
        scope.spawn(|| {
            sent.chunks(13).for_each(|chunk| writer.write_all(chunk).unwrap());
            writer.close().unwrap();
        });
        let mut got = vec![0; 5];
        reader.read_exact(&mut got).unwrap();
        assert_eq!(Error::from(reader.rewind().unwrap_err()).code(), Code::NOT_SEEKABLE);
        assert_eq!(reader.size().unwrap_err().code(), Code::NOT_SEEKABLE);
        reader.set_buffer_size(2).unwrap();
        reader.read_to_end(&mut got).unwrap();
        assert!(got == sent);
        assert_eq!(reader.position(), 300_000);
    });
}

#[test]
fn writing_to_a_two_way_stream_keeps_the_read_ahead() {
    let (near, mut far) = UnixStream::pair().unwrap();
    let (mut near, mut word) = (adopt(near), [0; 3]);
    far.write_all(b"onetwo").unwrap();
    near.read_exact(&mut word).unwrap();
    near.write_all(b"ack").unwrap();
    near.read_exact(&mut word).unwrap();
    assert_eq!(&word, b"two");
    near.close().unwrap();
    assert_eq!(io::read_to_string(far).unwrap(), "ack");
}

#[test]
fn the_whole_file_helpers_take_pipes() {
    let readers: [fn(&str) -> Vec<u8>; 3] = [
        |path| file::read(path).unwrap(),
        // SAFETY: a pipe is copied, so there is no mapping to disturb.
        |path| unsafe { file::map(path) }.unwrap().to_vec(),
        |path| Text::read(path).unwrap().into_string().into(),
    ];
    for read in readers {
        let (reader, writer) = io::pipe().unwrap();
        file::write(format!("/dev/fd/{}", writer.as_raw_fd()), "through").unwrap();
        drop(writer);
        assert_eq!(read(&format!("/dev/fd/{}", reader.as_raw_fd())), b"through");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_device_fails_every_flush_and_the_close() {
    let mut full = File::open("/dev/full", "r+").unwrap();
    full.write_all(b"data").unwrap();
    for error in [full.flush().unwrap_err().into(), full.sync().unwrap_err()] {
        assert_eq!(error.code(), Code::OUT_OF_SPACE);
    }
    let error = full.close().unwrap_err();
    assert_eq!(error.to_string(), "/dev/full, byte 0: cannot write: out of storage space");
    assert_eq!(error.io_error().unwrap().raw_os_error(), Some(libc::ENOSPC));
}

#[test]
fn a_directory_is_not_a_file() {
    let folder = tempdir().unwrap();
    for error in [
        File::open(&folder, "r").unwrap_err(),
        file::read(&folder).unwrap_err(),
        file::write(&folder, "x").unwrap_err(),
        Text::read(&folder).unwrap_err(),
    ] {
        assert_eq!((error.code(), error.path()), (Code::IS_DIRECTORY, Some(folder.path())));
    }
}

#[test]
fn offsets_pass_4_gib() {
    const FAR: u64 = (5 << 30) + 3;
    let mut sparse = File::temporary("sparse").unwrap();
    sparse.seek(SeekFrom::Start(FAR)).unwrap();
    sparse.write_all(b"far").unwrap();
    assert_eq!((sparse.size().unwrap(), sparse.position()), (FAR + 3, FAR + 3));
    let mut tail = [1; 4];
    sparse.seek(SeekFrom::End(-4)).unwrap();
    sparse.read_exact(&mut tail).unwrap();
    assert_eq!(&tail, b"\0far");
    // A multiple of 2^32 away must not be taken for a place within the buffer.
    assert_eq!(sparse.seek(SeekFrom::Current(-(1 << 32) - 4)).unwrap(), FAR - 1 - (1 << 32));
    sparse.read_exact(&mut tail).unwrap();
    assert_eq!(tail, [0; 4]);
    assert_eq!(Text::read(sparse.path()).unwrap_err().code(), Code::NOT_TEXT);
    if cfg!(target_pointer_width = "64") {
        // SAFETY: the file is private to this test, which is done writing.
        assert!(unsafe { file::map(sparse.path()) }.unwrap().ends_with(b"far"));
    }
}

#[test]
#[cfg_attr(waitless_portable, ignore = "the fallback knows no modes or owners")]
fn replacing_keeps_the_mode_and_owner_and_spares_a_mapping() {
    let folder = tempdir().unwrap();
    let [path, usual] = ["file", "usual"].map(|name| folder.path().join(name));
    let identity = |path| fs::metadata(path).map(|m| (m.mode(), m.uid(), m.gid())).unwrap();
    fs::write(&usual, "").unwrap();
    file::write(&path, "old").unwrap();
    assert_eq!(identity(&path), identity(&usual));

    // Works for the superuser only; for others the owner simply stays.
    let _ = chown(&path, Some(1234), Some(5678));
    fs::set_permissions(&path, Permissions::from_mode(0o751)).unwrap();
    let before = identity(&path);
    // SAFETY: the file is replaced, never changed.
    let old = unsafe { file::map(&path) }.unwrap();
    file::write(&path, "new").unwrap();
    assert_eq!(identity(&path), before);
    assert_eq!((&*old, &*fs::read(&path).unwrap()), (&b"old"[..], &b"new"[..]));
}

#[test]
fn replacing_follows_links_even_dangling_ones() {
    let folder = tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::create_dir(at("sub")).unwrap();
    symlink("sub/second", at("first")).unwrap();
    symlink("../target", at("sub/second")).unwrap();
    for contents in ["created", "replaced"] {
        file::write(at("first"), contents).unwrap();
        assert_eq!(fs::read_to_string(at("target")).unwrap(), contents);
        assert!(at("first").is_symlink() && at("sub/second").is_symlink());
    }
    symlink("loop", at("loop")).unwrap();
    assert_eq!(file::write(at("loop"), "x").unwrap_err().path().unwrap(), at("loop"));
}

#[test]
#[cfg(not(waitless_portable))]
fn a_temporary_file_does_not_remove_another_that_has_taken_its_name() {
    let folder = tempdir().unwrap();
    let file = File::temporary_in(folder.path(), "").unwrap();
    let path = file.path().to_owned();
    fs::rename(&path, folder.path().join("published")).unwrap();
    fs::write(&path, "another").unwrap();
    file.close().unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"another");
}
