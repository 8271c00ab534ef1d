//! The log scanner beside the least that any reader does: copying the bytes, or checksumming them.
//!
//! The log is in memory and is scanned in blocks of 1 MiB. The consumer reads each record's offset,
//! kind and payload length.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::Read;

use flate2::read::MultiGzDecoder;
use waitless::storage::log::{Framing, LogScanner, LogWriter, Native, Zero};
use waitless_benches::{Suite, Work, corpus, timed};

const BLOCK: usize = 1 << 20;
/// Several times the size of any last-level cache that one core can use.
const UNCACHED: usize = 256 << 20;

/// Returns the number of records, and a sum of what the consumer read.
fn scan(framing: impl Framing, log: &[u8]) -> (usize, u64) {
    let mut scanner = LogScanner::new(framing, BLOCK);
    let (mut records, mut sum) = (0, 0);
    for block in black_box(log).chunks(BLOCK) {
        let mut pos = 0;
        while let Some(record) = scanner.next_record(block, &mut pos).expect("the log is sound") {
            records += 1;
            sum += record.offset() + u64::from(record.kind()) + record.payload().len() as u64;
        }
    }
    (records, sum)
}

/// The records of Zero's sample log up to its skip record, so that they can be repeated.
fn zero_records() -> Option<Vec<u8>> {
    let path = corpus::folder().join("zero/log.1.gz");
    let mut log = Vec::new();
    File::open(&path)
        .and_then(|file| MultiGzDecoder::new(file).read_to_end(&mut log))
        .inspect_err(|error| {
            eprintln!("skipping {}: {error} (set WAITLESS_SHARED)", path.display());
        })
        .ok()?;
    let mut scanner = LogScanner::new(Zero, log.len());
    scanner.ignore_all();
    scanner.unignore(Zero::SKIP);
    let end = scanner.next_record(&log, &mut 0).expect("the log is sound")?.offset();
    log.truncate(end as usize);
    Some(log)
}

fn against_copying(suite: &mut Suite, label: &str, log: &[u8]) {
    let expected = scan(Zero, log);
    let mut copy = log.to_vec();
    suite
        .row(label, Work::Bytes(log.len() as u64))
        .with("waitless", || timed(|| assert_eq!(scan(Zero, log), expected)))
        .with("memcpy", || timed(|| black_box(&mut copy).copy_from_slice(black_box(log))))
        .run();
}

/// A log, small enough to stay in cache, of records with 256 bytes of payload.
fn native_log(records: usize) -> Vec<u8> {
    let folder = tempfile::tempdir().expect("cannot make a folder");
    let path = folder.path().join("log");
    let writer = LogWriter::open(&path).expect("cannot make a log");
    let (mut rng, mut payload) = (fastrand::Rng::with_seed(1), [0; 256]);
    for _ in 0..records {
        rng.fill(&mut payload);
        writer.append(rng.u8(..), &payload).expect("cannot append");
    }
    writer.sync().expect("cannot sync");
    drop(writer);
    fs::read(path).expect("cannot read the log")
}

/// The peer is the CRC crate that the library uses, called once for every `piece` bytes.
fn against_checksumming(suite: &mut Suite, label: &str, piece: usize) {
    let records = 8192;
    let log = native_log(records);
    let checksums =
        || black_box(&log).chunks(piece).map(crc_fast::crc32_iscsi).fold(0, u32::wrapping_add);
    suite
        .row(label, Work::Bytes(log.len() as u64))
        .with("waitless", || timed(|| assert_eq!(black_box(scan(Native, &log)).0, records)))
        .with("crc-fast", || timed(checksums))
        .run();
}

fn main() {
    let mut suite = Suite::new("log_scan");
    if let Some(log) = zero_records() {
        against_copying(&mut suite, "Zero's log, in cache", &log);
        against_copying(&mut suite, "Zero's log, 256 MiB", &log.repeat(UNCACHED / log.len()));
    }
    against_checksumming(&mut suite, "Native 256 B records, CRC-32C of each 256 B", 256);
    against_checksumming(&mut suite, "Native 256 B records, CRC-32C of each 1 MiB", BLOCK);
    suite.mean_of_rows("Scanning Zero's log, against copying it", "Zero");
    suite.mean_of_rows("Scanning and checking our own, against its checksums alone", "each 256 B");
    suite.finish();
}
