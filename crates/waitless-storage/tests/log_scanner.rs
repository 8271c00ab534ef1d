//! The log scanner, with Zero's framing and with a user's own.

use fastrand::Rng;
use waitless_storage::error::{Code, Result, fail};
use waitless_storage::log::{Frame, Framing, LogScanner, ScanState, Zero};
use waitless_testkit::{CountingAllocator, seeded};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// A record's offset, kind and payload.
type Seen = (u64, u8, Vec<u8>);

fn feed(scanner: &mut LogScanner<impl Framing>, log: &[u8]) -> Result<Vec<Seen>> {
    let mut seen = Vec::new();
    for block in log.chunks(scanner.block_size()) {
        let mut pos = 0;
        while let Some(record) = scanner.next_record(block, &mut pos)? {
            seen.push((record.offset(), record.kind(), record.payload().to_vec()));
        }
        if scanner.state() == ScanState::Stopped {
            break;
        }
        assert_eq!(pos, block.len());
    }
    Ok(seen)
}

fn offsets(scanner: &mut LogScanner<impl Framing>, log: &[u8]) -> Vec<u64> {
    feed(scanner, log).unwrap().iter().map(|seen| seen.0).collect()
}

fn zero_log(records: &[(u8, u16)]) -> Vec<u8> {
    let mut rng = Rng::with_seed(1);
    let mut log = Vec::new();
    for &(kind, len) in records {
        log.extend(len.to_le_bytes());
        log.push(kind);
        log.extend((3..len).map(|_| rng.u8(..)));
    }
    log
}

#[test]
fn any_blocks_and_filters_give_the_same_records() {
    seeded(|rng| {
        let (mut records, mut all, mut end) = (Vec::new(), Vec::new(), 0);
        for index in 0..60 {
            let kind = if index == 59 { Zero::SKIP } else { rng.u8(3..50) };
            let header = if matches!(kind, 8 | 16..=19 | 27 | 29 | 30 | 36..=38 | 43 | 44) {
                24
            } else {
                40
            };
            let len = if index == 30 { 24_576 } else { header + 8 * rng.usize(1..20) };
            records.push((kind, len as u16));
            all.push((end as u64, kind, end + header..end + len - 8));
            end += len;
        }
        let mut log = zero_log(&records);
        log.resize(end + 100, 0);
        for size in (1..70).chain([8192, 24_576, 1 << 20]) {
            let mut scanner = LogScanner::new(Zero, size);
            let ignored: Vec<u8> = (0..50).filter(|_| rng.u8(..4) == 0).collect();
            for &kind in &ignored {
                scanner.ignore(kind);
            }
            let wanted = all.iter().filter(|record| !ignored.contains(&record.1));
            let expected: Vec<Seen> =
                wanted.map(|(at, kind, body)| (*at, *kind, log[body.clone()].to_vec())).collect();
            assert_eq!(feed(&mut scanner, &log).unwrap(), expected, "blocks of {size}");
            assert_eq!(scanner.state(), ScanState::EndOfPartition);
            assert_eq!(scanner.next_lsn(), end as u64);
            scanner.finish().unwrap();
        }
    });
}

#[test]
fn a_record_inside_a_block_is_lent() {
    let log = zero_log(&[(0, 48), (1, 64)]);
    let mut scanner = LogScanner::new(Zero, 50);
    assert_eq!(scanner.next_record(&log[..1], &mut 0).unwrap(), None);
    let mut pos = 1;
    assert_eq!(scanner.next_record(&log, &mut pos).unwrap().unwrap().bytes(), &log[..48]);
    let lent = scanner.next_record(&log, &mut pos).unwrap().unwrap().bytes();
    assert!(std::ptr::eq(lent, &log[48..]));
}

#[test]
fn an_ignored_record_is_not_copied() {
    let log = zero_log(&[(0, 24_576)]);
    let peak = |ignore: bool| {
        let mut scanner = LogScanner::new(Zero, 100);
        scanner.ignore_all();
        if !ignore {
            scanner.unignore(0);
        }
        assert_eq!((scanner.is_ignored(0), scanner.is_ignored(255)), (ignore, true));
        ALLOCATOR.measure_thread(|| feed(&mut scanner, &log[..24_000]).unwrap()).1.peak
    };
    assert!(peak(true) < 64 && peak(false) >= 24_000);
}

#[test]
fn a_filter_may_change_inside_a_record() {
    let log = zero_log(&[(0, 48), (0, 48), (0, 48)]);
    let mut scanner = LogScanner::new(Zero, 8);
    scanner.ignore(0);
    assert_eq!(offsets(&mut scanner, &log[..20]), []);
    scanner.unignore(0);
    assert_eq!(offsets(&mut scanner, &log[20..120]), [48]);
    scanner.ignore(0);
    assert_eq!(offsets(&mut scanner, &log[120..]), []);
}

#[test]
fn the_stop_is_exclusive_and_cannot_be_run_past() {
    let log = zero_log(&[(0, 48); 4]);
    for size in [1, 7, 48, 1000] {
        for (stop, count) in [(0, 0), (48, 1), (49, 2), (96, 2)] {
            let mut scanner = LogScanner::new(Zero, size);
            scanner.reset_to(Zero::first_lsn(3));
            scanner.set_stop_lsn(Some(Zero::first_lsn(3) + stop));
            assert_eq!(offsets(&mut scanner, &log).len(), count);
            assert_eq!((scanner.state(), scanner.has_partial()), (ScanState::Stopped, false));
            assert_eq!(scanner.next_lsn(), Zero::first_lsn(3) + 48 * count as u64);
            scanner.set_stop_lsn(None);
            assert_eq!(offsets(&mut scanner, &log[48 * count..]).len(), 4 - count);
        }
    }
}

#[test]
fn a_torn_tail_is_reported_and_a_reset_drops_it() {
    let log = zero_log(&[(0, 48), (1, 56)]);
    for cut in 49..log.len() {
        let mut scanner = LogScanner::new(Zero, 16);
        scanner.ignore(0);
        assert_eq!(offsets(&mut scanner, &log[..cut]), []);
        assert!(scanner.has_partial());
        assert_eq!((scanner.state(), scanner.next_lsn()), (ScanState::NeedMore, 48));
        let error = scanner.finish().unwrap_err();
        assert_eq!((error.code(), error.offset()), (Code::END_OF_FILE, Some(48)));
        scanner.reset();
        assert!(!scanner.has_partial());
        assert_eq!(offsets(&mut scanner, &log), [48]);
    }
}

#[test]
fn the_scan_goes_on_in_the_next_partition() {
    let log = zero_log(&[(0, 48), (Zero::SKIP, 48), (0, 48)]);
    let mut scanner = LogScanner::new(Zero, 64);
    assert_eq!(offsets(&mut scanner, &log), [0, 48]);
    scanner.reset_to(Zero::first_lsn(2) + 48);
    let record = scanner.next_record(&log, &mut 48).unwrap().unwrap();
    assert_eq!((record.offset(), record.lsn()), (48, (2 << 48) + 48));
}

#[test]
fn an_impossible_header_is_an_error_with_its_offset() {
    for bad in [(0, 0), (0, 40), (8, 24), (0, 52), (0, 24_584), (0, 65_535), (50, 48), (255, 48)] {
        let log = zero_log(&[(8, 32), bad, (0, 48)]);
        for size in [1, 33, 4096] {
            let mut scanner = LogScanner::new(Zero, size);
            scanner.ignore_all();
            for _ in 0..2 {
                let error = feed(&mut scanner, &log).unwrap_err();
                assert_eq!((error.code(), error.offset()), (Code::CORRUPT, Some(32)), "{bad:?}");
                assert_eq!(scanner.state(), ScanState::Failed);
            }
            scanner.reset();
            feed(&mut scanner, &log[..32]).unwrap();
        }
    }
}

#[test]
fn a_position_beyond_the_block_changes_nothing() {
    let log = zero_log(&[(0, 48)]);
    let mut scanner = LogScanner::new(Zero, 48);
    assert_eq!(scanner.next_record(&log, &mut 49).unwrap_err().code(), Code::BAD_ARGUMENT);
    assert_eq!(scanner.next_record(&[], &mut 0).unwrap(), None);
    assert_eq!(offsets(&mut scanner, &log), [0]);
}

/// `LOG` and a salt; then records of a kind, a checksum, a 32-bit length and a payload.
#[derive(Default)]
struct Salted(u8);

const CONTROL: u8 = 255;

impl Framing for Salted {
    fn header_len(&self) -> usize {
        6
    }
    fn max_record_len(&self) -> usize {
        1 << 30
    }
    fn parse(&self, offset: u64, header: &[u8]) -> Result<Frame> {
        let len = u32::from_le_bytes(header[2..].try_into().unwrap()) as usize;
        let seed = offset + u64::from(self.0) + u64::from(header[0]);
        let frame = Frame::new(header[0], len).with_checksum(2, seed, header[1].into());
        Ok(frame.hidden(header[0] == CONTROL))
    }
    fn checksum(&self, sum: u64, bytes: &[u8]) -> u64 {
        bytes.iter().fold(sum, |sum, &byte| (sum * 3 + u64::from(byte)) % 256)
    }
    fn file_header_len(&self) -> usize {
        4
    }
    fn read_file_header(&mut self, header: &[u8]) -> Result<()> {
        let [b'L', b'O', b'G', salt] = *header else { fail!(Code::UNSUPPORTED) };
        self.0 = salt;
        Ok(())
    }
}

fn salted_log() -> Vec<u8> {
    let mut log = b"LOG\x09".to_vec();
    for (kind, payload) in [(1, &b"first"[..]), (CONTROL, b"own"), (2, b"")] {
        let covered = [&(6 + payload.len() as u32).to_le_bytes(), payload].concat();
        let sum = Salted(9).checksum(log.len() as u64 + 9 + u64::from(kind), &covered);
        log.extend([kind, sum as u8].iter().chain(&covered));
    }
    log
}

#[test]
fn a_framing_has_a_file_header_and_records_of_its_own() {
    let log = salted_log();
    for size in 1..=log.len() {
        let mut scanner = LogScanner::new(Salted::default(), size);
        assert_eq!(feed(&mut scanner, &log).unwrap(), [(4, 1, b"first".into()), (24, 2, vec![])]);
        scanner.reset_to(15);
        assert_eq!(offsets(&mut scanner, &log[15..]), [24]);
        scanner.reset();
        let error = feed(&mut scanner, &log[1..]).unwrap_err();
        assert_eq!((error.code(), error.offset()), (Code::UNSUPPORTED, Some(0)));
    }
}

#[test]
fn ignored_and_hidden_records_are_checksummed() {
    for (byte, record) in [(4, 4), (14, 4), (22, 15), (25, 24)] {
        let mut log = salted_log();
        log[byte] ^= 4;
        for size in 1..=log.len() {
            let mut scanner = LogScanner::new(Salted::default(), size);
            scanner.ignore_all();
            let error = feed(&mut scanner, &log).unwrap_err();
            assert_eq!((error.code(), error.offset()), (Code::CORRUPT, Some(record)));
        }
    }
}

#[test]
fn a_claimed_length_is_checked_and_allocates_nothing() {
    for (len, possible) in [(0, false), (5, false), (1 << 30, true), (u32::MAX, false)] {
        let log = [&b"LOG\0\0\0"[..], &len.to_le_bytes(), &[0; 100]].concat();
        let mut scanner = LogScanner::new(Salted::default(), 64);
        let (result, usage) = ALLOCATOR.measure_thread(|| feed(&mut scanner, &log));
        assert_eq!(result.is_ok(), possible);
        assert!(usage.peak < 4096, "{usage:?}");
    }
}

#[test]
fn damage_has_the_same_outcome_at_any_block_size() {
    seeded(|rng| {
        for _ in 0..2000 {
            let mut log = zero_log(&[(0, 48), (8, 32), (31, 64), (Zero::SKIP, 48)]);
            log[[0, 48, 80, 144][rng.usize(..4)] + rng.usize(..3)] = rng.u8(..);
            let outcome = |size| {
                let mut scanner = LogScanner::new(Zero, size);
                let seen = feed(&mut scanner, &log).map_err(|error| error.to_string());
                (seen, scanner.state(), scanner.next_lsn(), scanner.has_partial())
            };
            assert_eq!(outcome(rng.usize(1..100)), outcome(4096));
        }
    });
}
