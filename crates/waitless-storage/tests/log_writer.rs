//! `LogWriter` and `LogReader` in ordinary use.
#![cfg(not(miri))]

mod log_support;

use std::{fs, thread};

use log_support::{Owned, drain, read, scratch};
use waitless_storage::error::Code;
use waitless_storage::log::{LogReader, LogWriter};

fn append(log: &LogWriter, kind: u8, payload: Vec<u8>) -> Owned {
    (log.append(kind, &payload).unwrap(), kind, payload)
}

#[test]
fn every_kind_survives_a_drop_and_a_reopening() {
    let (_folder, path) = scratch();
    let mut all = Vec::new();
    for len in [0, 1, 3000] {
        let log = LogWriter::open(&path).unwrap();
        all.extend((0..=255).map(|kind| append(&log, kind, vec![kind; len])));
    }
    assert!(read(&path).unwrap() == (all, None));
}

#[test]
fn the_limit_is_exact_and_passing_it_does_no_harm() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    let error = log.append(0, &vec![0; LogWriter::MAX_PAYLOAD + 1]).unwrap_err();
    assert_eq!(error.code(), Code::TOO_LARGE);
    let all = vec![append(&log, 1, vec![1; LogWriter::MAX_PAYLOAD]), append(&log, 2, vec![2])];
    log.close().unwrap();
    assert!(read(&path).unwrap() == (all, None));
}

#[test]
fn appends_without_a_sync_do_not_pile_up_in_memory() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    for _ in 0..2000 {
        let lsn = log.append(0, &[1; 1000]).unwrap();
        assert!(lsn - fs::metadata(&path).unwrap().len() <= 256 << 10);
    }
}

#[test]
fn a_second_writer_is_refused_until_the_first_is_gone() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    assert_eq!(LogWriter::open(&path).unwrap_err().code(), Code::BUSY);
    drop(log);
    LogWriter::open(&path).unwrap();
}

#[test]
fn reserved_space_is_used_and_the_rest_given_back() {
    let (_folder, path) = scratch();
    let (log, len) = (LogWriter::open(&path).unwrap(), || fs::metadata(&path).unwrap().len());
    let mut all = vec![append(&log, 0, vec![1; 64])];
    assert_eq!(log.reserve(u64::MAX).unwrap_err().code(), Code::TOO_LARGE);
    log.reserve(200_000).unwrap();
    all.push(append(&log, 0, vec![2; 60]));
    log.sync().unwrap();
    assert_eq!(len(), 200_100);
    log.close().unwrap();
    assert_eq!((len(), read(&path).unwrap()), (200, (all, None)));
}

#[test]
fn a_replay_sees_every_record_and_its_error_leaves_the_file_alone() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    let all: Vec<_> = (0..5).map(|kind| append(&log, kind, vec![kind; 8])).collect();
    drop(log);
    let torn = [&fs::read(&path).unwrap()[..], b"torn"].concat();
    fs::write(&path, &torn).unwrap();
    let refused = LogWriter::open_with(&path, |_| Err(anyhow::anyhow!("unwanted")));
    assert_eq!(refused.unwrap_err().to_string(), "unwanted");
    assert_eq!(fs::read(&path).unwrap(), torn);

    let mut seen = Vec::new();
    let log = LogWriter::open_with(&path, |record| {
        seen.push((record.offset(), record.kind(), record.payload().to_vec()));
        anyhow::Ok(())
    });
    assert_eq!((seen, log.unwrap().tail().unwrap().len), (all, 4));
}

#[test]
fn bad_paths_are_named() {
    let (folder, path) = scratch();
    assert_eq!(LogReader::open(&path).unwrap_err().code(), Code::NOT_FOUND);
    assert_eq!(LogWriter::open(path.join("below")).unwrap_err().code(), Code::NOT_FOUND);
    let error = LogWriter::open(folder.path()).unwrap_err();
    assert_eq!((error.code(), error.path()), (Code::IS_DIRECTORY, Some(folder.path())));
}

#[test]
fn seeking_accepts_only_the_start_of_a_frame_or_the_end() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    let all: Vec<_> = (0..5).map(|kind| append(&log, kind, vec![kind; 8])).collect();
    log.close().unwrap();
    let end = fs::metadata(&path).unwrap().len();
    let mut reader = LogReader::open(&path).unwrap();
    for lsn in (0..end + 20).chain([1 << 47, 1 << 48 | 24, u64::MAX]) {
        let before = reader.position();
        if all.iter().any(|record| record.0 == lsn) || [0, end - 28, end].contains(&lsn) {
            reader.seek(lsn).unwrap();
            assert_eq!(drain(&mut reader).unwrap(), all[all.partition_point(|r| r.0 < lsn)..]);
        } else {
            assert_eq!(reader.seek(lsn).unwrap_err().code(), Code::BAD_ARGUMENT, "{lsn}");
            assert_eq!(reader.position(), before);
        }
    }

    // What follows damage can still be read.
    let mut bytes = fs::read(&path).unwrap();
    bytes[all[1].0 as usize + 13] ^= 1;
    fs::write(&path, bytes).unwrap();
    reader.seek(all[1].0).unwrap();
    assert_eq!(drain(&mut reader).unwrap_err().offset(), Some(all[1].0));
    reader.seek(all[2].0).unwrap();
    assert_eq!(drain(&mut reader).unwrap(), all[2..]);
}

#[test]
fn a_reader_follows_concurrent_writers_from_before_the_header() {
    let (_folder, path) = scratch();
    fs::write(&path, b"").unwrap();
    let mut reader = LogReader::open(&path).unwrap();
    let mut seen = drain(&mut reader).unwrap();
    let log = &LogWriter::open(&path).unwrap();
    let mut all: Vec<Owned> = thread::scope(|scope| {
        let writers = [0, 1, 2, 3].map(|kind| {
            scope.spawn(move || {
                let write = |n: usize| {
                    let record = append(log, kind, vec![n as u8; n * n % 5000]);
                    if n.is_multiple_of(3) {
                        log.sync().unwrap();
                    }
                    record
                };
                (0..=300).map(write).collect::<Vec<_>>()
            })
        });
        while !writers.iter().all(|writer| writer.is_finished()) {
            seen.extend(drain(&mut reader).unwrap());
        }
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    seen.extend(drain(&mut reader).unwrap());
    all.sort();
    assert!(seen == all);
    assert!(reader.tail().is_none_or(|tail| tail.is_blank));
}

#[test]
fn padding_read_before_it_was_filled_is_not_damage() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    let mut reader = LogReader::open(&path).unwrap();
    for kind in 0..3 {
        let lsn = log.append(kind, b"payload").unwrap();
        log.sync().unwrap();
        assert_eq!(reader.next_record().unwrap().unwrap().offset(), lsn);
    }
}
