//! Opening, temporary files and the whole-file helpers, on any platform.

use std::fs;
use std::io::{Read, Seek, SeekFrom, Write};
use std::thread;

use tempfile::tempdir;
use waitless_storage::error::{Code, Error};
use waitless_storage::file::{self, File};

#[test]
fn refusals_name_the_path_and_the_cause() {
    let folder = tempdir().unwrap();
    let (here, absent) = (&folder.path().join("here"), &folder.path().join("no/such"));
    fs::write(here, b"ok\xFF").unwrap();
    let open = |mode| File::open(here, mode).unwrap();
    let mut cases: Vec<(Error, _, _)> = vec![
        (File::open(absent, "r").unwrap_err(), absent, Code::NOT_FOUND),
        (file::read(absent).unwrap_err(), absent, Code::NOT_FOUND),
        (file::write(absent, "x").unwrap_err(), absent, Code::NOT_FOUND),
        (File::temporary_in(absent, "x").unwrap_err(), absent, Code::NOT_FOUND),
        (File::open(here, "wbx").unwrap_err(), here, Code::ALREADY_EXISTS),
        (open("rb").write(b"x").unwrap_err().into(), here, Code::WRONG_MODE),
        (open("a").read(&mut [0]).unwrap_err().into(), here, Code::WRONG_MODE),
        (open("r").read_exact(&mut [0; 4]).unwrap_err().into(), here, Code::END_OF_FILE),
        (open("r").read_to_string(&mut String::new()).unwrap_err().into(), here, Code::CORRUPT),
        (open("r").seek(SeekFrom::Current(-1)).unwrap_err().into(), here, Code::BAD_ARGUMENT),
        (open("r").set_buffer_size(usize::MAX).unwrap_err(), here, Code::TOO_LARGE),
    ];
    for mode in ["", "rw", "x", "rx", "w++", "+w", "W", "é"] {
        cases.push((File::open(here, mode).unwrap_err(), here, Code::BAD_ARGUMENT));
    }
    for (error, path, code) in cases {
        assert_eq!(error.code(), code, "{error:?}");
        assert!(error.to_string().starts_with(path.to_str().unwrap()), "{error}");
    }
    assert_eq!(fs::read(here).unwrap(), b"ok\xFF");
    assert!(file::is_directory(folder.path()));
    assert!(!file::is_directory(here) && !file::is_directory(absent));
}

#[test]
fn whole_files_round_trip_empty_or_not() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("n".repeat(250));
    for contents in [&b"some\0bytes"[..], b""] {
        file::write(&path, contents).unwrap();
        assert_eq!(file::read(&path).unwrap(), contents);
        // SAFETY: the file is private to this test, which leaves it alone meanwhile.
        assert_eq!(&*unsafe { file::map(&path) }.unwrap(), contents);
        assert_eq!(File::open(&path, "r").unwrap().size().unwrap(), contents.len() as u64);
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_reader_never_sees_half_a_replacement() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("state");
    file::write(&path, [0; 50_000]).unwrap();
    thread::scope(|scope| {
        let writer = scope.spawn(|| (1..20).try_for_each(|n| file::write(&path, [n; 50_000])));
        while !writer.is_finished() {
            let seen = file::read(&path).unwrap();
            assert!(seen == [seen[0]; 50_000]);
        }
        writer.join().unwrap().unwrap();
    });
}

#[test]
fn lines_skip_the_empty_ones() {
    let lines = |text: &'static str| Vec::from_iter(file::lines(text.as_bytes()));
    assert_eq!(
        lines("\n\rone\r\n\r\ntwo\r \nthree"),
        ["one", "two", " ", "three"].map(str::as_bytes)
    );
    assert!(lines("").is_empty() && lines("\r\n\n").is_empty());
}

#[test]
fn temporary_files_are_distinct_and_vanish_unless_kept() {
    let folder = tempdir().unwrap();
    let [mut kept, closed, dropped] =
        [(); 3].map(|()| File::temporary_in(folder.path(), "run-").unwrap());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
    let path = kept.path().to_owned();
    assert!(path.file_name().unwrap().to_str().unwrap().starts_with("run-"));
    kept.write_all(b"stay").unwrap();
    kept.keep().unwrap();
    closed.close().unwrap();
    drop((kept, dropped));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert_eq!(fs::read(path).unwrap(), b"stay");
    assert_eq!(File::temporary("../x").unwrap_err().code(), Code::BAD_ARGUMENT);
}

#[test]
fn two_appenders_keep_their_records_whole() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("journal");
    let mut files = [(); 2].map(|()| File::open(&path, "a").unwrap());
    files.iter_mut().for_each(|file| file.set_buffer_size(16).unwrap());
    for turn in 0..200 {
        files[turn % 2].write_all(&[turn as u8; 7]).unwrap();
    }
    drop(files);
    let stored = fs::read(path).unwrap();
    assert_eq!(stored.len(), 1400);
    assert!(stored.chunks(7).all(|record| record == [record[0]; 7]));
}

#[test]
fn a_shared_handle_carries_on_where_reading_stopped() {
    let mut shared = tempfile::tempfile().unwrap();
    shared.write_all(b"0123456789").unwrap();
    shared.seek(SeekFrom::Start(2)).unwrap();
    let mut file = File::from_std(shared.try_clone().unwrap()).unwrap();
    file.read_exact(&mut [0; 3]).unwrap();
    file.close().unwrap();
    assert_eq!(shared.stream_position().unwrap(), 5);
}

#[test]
fn what_one_call_appends_stays_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("lines");
    let mut files = [(); 2].map(|()| File::open(&path, "a").unwrap());
    files.iter_mut().for_each(|file| file.set_buffer_size(50).unwrap());
    for number in 0..200 {
        let word = "x".repeat(number % 70);
        writeln!(files[0], "<{word}>").unwrap();
        let pieces = [b"<", word.as_bytes(), b">\n"].map(std::io::IoSlice::new);
        assert_eq!(files[1].write_vectored(&pieces).unwrap(), word.len() + 3);
    }
    drop(files);
    let text = std::fs::read_to_string(&path).unwrap();
    assert!(text.lines().map(|line| line.replace('x', "")).eq(["<>"; 400]));
}
