//! The native format: the released fixture, and what becomes of it when it is cut or damaged.
#![cfg(not(miri))]

mod log_support;

use std::fs;
use std::path::Path;

use log_support::{Owned, read, scratch};
use waitless_storage::error::{Code, Error, Result};
use waitless_storage::log::{LogScanner, LogWriter, Native};

/// Every release must open this file. Never replace it; add another for a new version.
const V1: &[u8] = include_bytes!("fixtures/native-v1.log");
const MARK: usize = 28;

fn records() -> Vec<Owned> {
    vec![
        (24, 1, b"first".to_vec()),
        (41, 0, Vec::new()),
        (81, 255, (0..100).collect()),
        (193, b'M', vec![0; 16]),
        (249, 7, b"last".to_vec()),
    ]
}

fn end(record: &Owned) -> usize {
    record.0 as usize + 12 + record.2.len()
}

fn scan(bytes: &[u8], block_size: usize) -> Result<Vec<Owned>> {
    let (mut scanner, mut records) = (LogScanner::new(Native, block_size), Vec::new());
    for block in bytes.chunks(block_size) {
        let mut pos = 0;
        while let Some(record) = scanner.next_record(block, &mut pos)? {
            records.push((record.offset(), record.kind(), record.payload().to_vec()));
        }
    }
    scanner.finish().map(|()| records)
}

/// Checks that a reader and a writer both refuse `bytes` alike and leave them alone.
fn refusal(path: &Path, bytes: &[u8]) -> Error {
    fs::write(path, bytes).unwrap();
    let (error, writers) = (read(path).unwrap_err(), LogWriter::open(path).unwrap_err());
    assert_eq!(error.to_string(), writers.to_string());
    assert_eq!(error.path(), Some(path));
    assert!(fs::read(path).unwrap() == bytes);
    error
}

/// Encodes the fixture's records from `docs/log.md` alone.
fn by_the_book(id: &[u8]) -> Vec<u8> {
    fn crc(bytes: &[u8]) -> u32 {
        let bit = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
        !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), bit))
    }
    fn frame(file: &mut Vec<u8>, kind: u8, tag: u8, payload: &[u8]) {
        let [a, b, c, d] = (payload.len() as u32).to_le_bytes();
        let shape = [a, b, c, d, kind, tag, !(a ^ c ^ kind), !(b ^ d ^ tag)];
        let sum = crc(payload) ^ crc(&[shape, (file.len() as u64).to_le_bytes()].concat());
        let sum = sum ^ u32::from_le_bytes(file[12..16].try_into().unwrap());
        file.extend([&shape[..], &sum.to_le_bytes(), payload].concat());
    }
    let mut file = [b"\x89WLLOG\r\n\x01\0\0\0", id].concat();
    file.extend(crc(&file).to_le_bytes());
    for group in records().chunks(2) {
        group.iter().for_each(|record| frame(&mut file, record.1, b'R', &record.2));
        let mark = [id, &(file.len() as u64).to_le_bytes()].concat();
        frame(&mut file, 0, b'M', &mark);
    }
    file
}

#[test]
fn the_fixture_the_writer_and_the_specification_agree() {
    assert_eq!(V1, by_the_book(&V1[12..20]));
    let (_folder, path) = scratch();
    let log = LogWriter::open(&path).unwrap();
    for group in records().chunks(2) {
        for (lsn, kind, payload) in group {
            assert_eq!(log.append(*kind, payload).unwrap(), *lsn);
        }
        log.sync().unwrap();
    }
    log.close().unwrap();
    let written = fs::read(&path).unwrap();
    assert_eq!(written, by_the_book(&written[12..20]));
}

#[test]
fn the_fixture_opens_and_opening_does_not_change_it() {
    let (_folder, path) = scratch();
    fs::write(&path, V1).unwrap();
    assert_eq!(read(&path).unwrap(), (records(), None));
    LogWriter::open(&path).unwrap().close().unwrap();
    assert_eq!(fs::read(&path).unwrap(), V1);
}

#[test]
fn the_scanner_yields_the_records_at_every_block_size() {
    let padded = [V1, &[0; 101]].concat();
    let holed = [&V1[..81], &[0; 112], &V1[193..]].concat();
    for size in 1..=padded.len() {
        assert_eq!(scan(V1, size).unwrap(), records());
        assert_eq!(scan(&padded, size).unwrap(), records());
        assert_eq!(scan(&holed, size).unwrap_err().offset(), Some(81));
    }
}

#[test]
fn a_log_cut_at_every_byte_recovers_exactly_its_whole_records() {
    let (_folder, path) = scratch();
    for cut in 0..=V1.len() {
        // A crash leaves zeros after a cut within the file header only as far as its end.
        for len in [cut, if cut < 24 { 24 } else { 1000 }] {
            let mut bytes = V1[..cut].to_vec();
            bytes.resize(len, 0);
            fs::write(&path, &bytes).unwrap();
            let mut whole = records();
            whole.retain(|record| bytes.starts_with(&V1[..end(record)]));

            let (found, tail) = read(&path).unwrap();
            assert_eq!(found, whole, "cut at {cut} of {len}");
            let clean = [0, 24, 41, 53, 81, 193, 221, 249, 265, 293].contains(&len);
            assert_eq!(tail.is_none(), clean && len == cut, "cut at {cut} of {len}");
            assert!(tail.is_none_or(|tail| tail.offset + tail.len == len as u64));
            assert_eq!(fs::read(&path).unwrap(), bytes);

            let log = LogWriter::open(&path).unwrap();
            assert_eq!(log.tail(), tail);
            whole.push((log.append(9, b"more").unwrap(), 9, b"more".to_vec()));
            drop(log);
            assert_eq!(read(&path).unwrap(), (whole, None));
        }
    }
}

#[test]
fn every_flipped_bit_is_an_error_at_its_frame_except_in_the_last_mark() {
    let (_folder, path) = scratch();
    for bit in 0..V1.len() * 8 {
        let (mut bytes, at) = (V1.to_vec(), bit / 8);
        bytes[at] ^= 1 << (bit % 8);
        assert!(scan(&bytes, 50).is_err(), "bit {bit}");
        if at >= V1.len() - MARK {
            fs::write(&path, &bytes).unwrap();
            let (found, tail) = read(&path).unwrap();
            assert_eq!((found, tail.unwrap().offset), (records(), 265));
            continue;
        }
        let error = refusal(&path, &bytes);
        let frame = [24, 41, 53, 81, 193, 221, 249].into_iter().rfind(|&start| start <= at as u64);
        if frame.is_some() {
            assert_eq!((error.code(), error.offset()), (Code::CORRUPT, frame), "bit {bit}");
        }
    }
}

#[test]
fn a_record_is_valid_only_in_its_own_place() {
    let (_folder, path) = scratch();
    let swapped = [&V1[..24], &V1[41..53], &V1[24..41], &V1[53..]].concat();
    assert_eq!(refusal(&path, &swapped).offset(), Some(24));
}

#[test]
fn other_files_and_newer_versions_are_refused_by_name() {
    let (_folder, path) = scratch();
    for other in [&b"x"[..], b"a shopping list, longer than a file header", &[0; 4096]] {
        let error = refusal(&path, other);
        assert_eq!(error.code(), Code::NOT_A_LOG);
        assert!(error.to_string().contains("not a log"), "{error}");
    }
    let newer = [&V1[..8], &[2], &V1[9..]].concat();
    for len in [9, 24, newer.len()] {
        let error = refusal(&path, &newer[..len]);
        assert_eq!(error.code(), Code::UNSUPPORTED);
        assert!(error.to_string().contains("version 2"), "{error}");
    }
}

#[test]
fn marks_inside_a_torn_payload_are_not_believed() {
    let (_folder, path) = scratch();
    // A copy of this log, out of place; and another log, each frame at its own offset.
    let other = by_the_book(b"other id");
    for payload in [V1, &other[36..]] {
        fs::write(&path, &V1[..24]).unwrap();
        let log = LogWriter::open(&path).unwrap();
        log.append(0, &[payload, b"end"].concat()).unwrap();
        log.close().unwrap();
        assert_eq!(read(&path).unwrap().0.len(), 1);
        let bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() - MARK - 1]).unwrap();
        let (found, tail) = read(&path).unwrap();
        assert_eq!((found.len(), tail.unwrap().offset), (0, 24));
    }
}

#[test]
fn damage_is_found_without_a_close_wherever_the_mark_lies() {
    // The mark straddles the reader's 64 KiB blocks in every way.
    for len in 65_490..65_530 {
        let (_folder, path) = scratch();
        let log = LogWriter::open(&path).unwrap();
        let lsn = log.append(0, &vec![1; len]).unwrap();
        log.sync().unwrap();
        let mut bytes = fs::read(&path).unwrap();
        bytes[24..512].fill(0);
        assert_eq!(refusal(&path.with_extension("copy"), &bytes).offset(), Some(lsn));
    }
}

#[test]
fn the_records_of_another_log_are_a_tail_even_at_their_own_offsets() {
    let (_folder, path) = scratch();
    fs::write(&path, [&by_the_book(b"stranger")[..24], &V1[24..]].concat()).unwrap();
    let (found, tail) = read(&path).unwrap();
    assert_eq!((found, tail.map(|tail| tail.offset)), (Vec::new(), Some(24)));
}
