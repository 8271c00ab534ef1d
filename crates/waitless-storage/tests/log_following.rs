//! What a follower or a standby learns when the file changes under it.
#![cfg(not(miri))]

mod file_support;
mod log_support;

use std::fs;

use file_support::open_files_can_be_replaced;
use log_support::{drain, read, scratch};
use waitless_storage::error::Code;
use waitless_storage::log::{LogReader, LogWriter};

fn fill(path: &std::path::Path, records: u64) {
    let log = LogWriter::open(path).unwrap();
    (0..records).for_each(|number| _ = log.append(1, &number.to_le_bytes()).unwrap());
}

#[test]
fn a_follower_learns_that_its_log_was_replaced() {
    for how in ["renamed over", "removed", "moved aside", "copied over", "emptied"] {
        let is_possible = match how {
            "renamed over" | "removed" => open_files_can_be_replaced(),
            _ => true,
        };
        // The fallback cannot tell one file from another.
        let is_noticed = !cfg!(waitless_portable) || matches!(how, "copied over" | "emptied");
        if !(is_possible && is_noticed) {
            continue;
        }
        let (folder, path) = scratch();
        let other = folder.path().join("other");
        fill(&path, 100);
        fill(&other, 150);
        let mut follower = LogReader::open(&path).unwrap();
        drain(&mut follower).unwrap();
        match how {
            "renamed over" => fs::rename(&other, &path),
            "removed" => fs::remove_file(&path).map(|()| fill(&path, 150)),
            "moved aside" => {
                fs::rename(&path, folder.path().join("old")).map(|()| fill(&path, 150))
            }
            "copied over" => fs::copy(&other, &path).map(drop),
            _ => fs::write(&path, ""),
        }
        .unwrap();
        assert_eq!(follower.next_record().unwrap_err().code(), Code::REPLACED, "{how}");
        let resumed = LogReader::open(&path)
            .unwrap()
            .resume(follower.identity().unwrap(), follower.position());
        assert_eq!(resumed.unwrap_err().code(), Code::REPLACED, "{how}");
    }
}

#[test]
fn a_follower_can_keep_to_durable_records() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    let mut follower = LogReader::open(&path).unwrap();
    follower.set_durable_only(true);
    for round in 1..4 {
        for _ in 0..50 {
            log.append(1, &[7; 3000]).and_then(|_| log.flush()).unwrap();
            assert!(follower.next_record().unwrap().is_none());
        }
        assert_eq!(read(&path).unwrap().0.len(), 50 * round);
        log.sync().unwrap();
        assert_eq!(drain(&mut follower).unwrap().len(), 50);
    }
}

#[test]
fn a_follower_sees_what_was_flushed_over_padding_that_it_had_read_ahead() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    log.append(1, b"synced").and_then(|_| log.sync()).unwrap();
    let mut follower = LogReader::open(&path).unwrap();
    follower.next_record().unwrap().unwrap();
    log.append(1, b"flushed").and_then(|_| log.flush()).unwrap();
    assert_eq!(follower.next_record().unwrap().unwrap().payload(), b"flushed");
}

/// The new record ends as the torn one would have.
#[test]
fn a_follower_does_not_finish_a_torn_record_with_the_next_writers_bytes() {
    let (_folder, path) = scratch();
    let page = |first: u8| [&[first][..], &[0; 999]].concat();
    let log = LogWriter::open(&path).unwrap();
    log.append(1, b"synced").and_then(|_| log.sync()).unwrap();
    let torn = log.append(1, &page(1)).unwrap();
    log.close().unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_len(torn + 500).unwrap();
    let mut follower = LogReader::open(&path).unwrap();
    follower.next_record().unwrap().unwrap();
    let log = LogWriter::open(&path).unwrap();
    assert_eq!(log.append(1, &page(2)).unwrap(), torn);
    log.flush().unwrap();
    assert_eq!(follower.next_record().unwrap().unwrap().payload()[0], 2);
}

#[test]
fn a_follower_still_finds_damage_behind_a_long_run_of_zeros() {
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    log.reserve(2 << 20).unwrap();
    let mut follower = LogReader::open(&path).unwrap();
    assert!(follower.next_record().unwrap().is_none());
    log.append(1, &[7; 1 << 20]).and_then(|_| log.sync()).unwrap();
    let mut bytes = fs::read(&path).unwrap();
    bytes[24..1 << 20].fill(0);
    fs::write(&path, bytes).unwrap();
    assert_eq!((0..40).find_map(|_| follower.next_record().err()).unwrap().code(), Code::CORRUPT);
}

/// The owner holds the log of this name at every instant.
#[test]
#[cfg(not(waitless_portable))]
fn a_standby_never_locks_a_file_that_has_lost_its_name() {
    if !open_files_can_be_replaced() {
        return;
    }
    let (folder, path) = scratch();
    let (next, owner) = (folder.path().join("next"), LogWriter::open(&path).unwrap());
    std::thread::scope(|scope| {
        let rotating = scope.spawn(|| {
            (0..1500).fold(owner, |_old, _| {
                let fresh = LogWriter::open(&next).unwrap();
                fs::rename(&next, &path).map(|()| fresh).unwrap()
            })
        });
        while !rotating.is_finished() {
            assert_eq!(LogWriter::open(&path).unwrap_err().code(), Code::BUSY);
        }
        rotating.join().unwrap();
    });
}

#[cfg(target_os = "linux")]
mod cost {
    use super::*;

    /// The bytes that this thread reads in `work`.
    fn bytes_read(work: impl FnOnce()) -> u64 {
        let so_far = || {
            let text = fs::read_to_string("/proc/thread-self/io").unwrap();
            text.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
        };
        let before = so_far();
        work();
        so_far() - before
    }

    #[test]
    fn resuming_reads_only_what_is_near() {
        let (_folder, path) = scratch();
        let log = LogWriter::open(&path).unwrap();
        (0..8000).for_each(|_| _ = log.append(1, &[7; 1000]).unwrap());
        let mut follower = LogReader::open(&path).unwrap();
        for len in [0, 1000, 65_530, 65_536, 200_000] {
            log.append(1, &vec![0; len]).and_then(|_| log.flush()).unwrap();
            drain(&mut follower).unwrap();
            let mut resumed = LogReader::open(&path).unwrap();
            assert!(bytes_read(|| resumed.seek(follower.position()).unwrap()) < 1 << 20);
            let beyond =
                || assert_eq!(resumed.seek(1 << 30).unwrap_err().code(), Code::BAD_ARGUMENT);
            assert!(bytes_read(beyond) < 1000);
        }
    }

    #[test]
    fn resuming_after_a_payload_of_false_headers_does_not_try_them_all() {
        const LEN: u64 = 32 << 10;
        let header = |at: u64| {
            let fields = (LEN - at).saturating_sub(12) | u64::from(b'R') << 40;
            (fields | !(fields ^ fields >> 16 ^ fields >> 32) << 48).to_le_bytes()
        };
        let payload: Vec<u8> = (0..LEN).step_by(8).flat_map(header).collect();
        let (_folder, path) = scratch();
        let log = LogWriter::open(&path).unwrap();
        let end = log.append(1, &payload).unwrap() + 12 + LEN;
        log.flush().unwrap();
        let mut resumed = LogReader::open(&path).unwrap();
        assert!(bytes_read(|| resumed.seek(end).unwrap()) < 1 << 20);
    }

    #[test]
    fn a_poll_does_not_read_the_padding_again() {
        let (_folder, path) = scratch();
        let log = LogWriter::open(&path).unwrap();
        log.reserve(16 << 20).unwrap();
        let mut follower = LogReader::open(&path).unwrap();
        drain(&mut follower).unwrap();
        for records in [0, 0, 1, 1, 0] {
            (0..records).for_each(|_| log.append(1, b"new").and_then(|_| log.sync()).unwrap());
            assert!(
                bytes_read(|| assert_eq!(drain(&mut follower).unwrap().len(), records)) < 512 << 10
            );
            let tail = follower.tail().unwrap();
            assert!(tail.is_blank && tail.offset + tail.len == fs::metadata(&path).unwrap().len());
        }
    }
}
