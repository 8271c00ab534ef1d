//! A reader yields exactly the records before the damage, tells damage from a tail, and changes
//! nothing. A writer agrees with it, and leaves a clean log.
//!
//! The input is a byte for the mode, three for an LSN, and then a log or the recipe for one.
#![no_main]

use std::fs;

use waitless_fuzz::{Choices, DamagedLog, Owned, SCRATCH};
use waitless_storage::error::{Code, Error, Result};
use waitless_storage::log::{LogReader, LogWriter, Record, Tail};

type End = Result<Option<Tail>, (Code, Option<u64>)>;

fn own(record: Record<'_>) -> Owned {
    (record.offset(), record.kind(), record.payload().to_vec())
}

fn brief(error: Error) -> (Code, Option<u64>) {
    (error.code(), error.offset())
}

fn read() -> (Vec<Owned>, End) {
    let mut records = Vec::new();
    let end = LogReader::open(&*SCRATCH).and_then(|mut reader| {
        while let Some(record) = reader.next_record()? {
            records.push(own(record));
        }
        Ok(reader.tail())
    });
    (records, end.map_err(brief))
}

fn check_seeks(records: &[Owned], lsn: u64) {
    let Ok(mut reader) = LogReader::open(&*SCRATCH) else { return };
    for record in records.iter().rev().take(3) {
        reader.seek(record.0).unwrap();
        assert_eq!(reader.next_record().unwrap().map(own).as_ref(), Some(record));
    }
    let before = reader.position();
    if reader.seek(lsn).is_err() {
        assert_eq!(reader.position(), before);
    } else {
        assert_eq!(reader.position(), if lsn == 0 { 24 } else { lsn });
        let inside = |(start, _, payload): &Owned| {
            (start + 1..start + 12 + payload.len() as u64).contains(&lsn)
        };
        assert!(!records.iter().any(inside), "a seek into a record passed");
    }
}

/// What must hold for any file at all.
fn check(bytes: &[u8], lsn: u64) -> (Vec<Owned>, End) {
    fs::write(&*SCRATCH, bytes).unwrap();
    let (records, end) = read();
    check_seeks(&records, lsn);
    assert!(fs::read(&*SCRATCH).unwrap() == bytes, "a reader changed the file");
    if let Ok(Some(tail)) = end {
        let rest = &bytes[tail.offset as usize..];
        assert_eq!((tail.len, tail.is_blank), (rest.len() as u64, rest == vec![0; rest.len()]));
    }

    let mut replayed = Vec::new();
    let writer = LogWriter::open_with(&*SCRATCH, |record| {
        replayed.push(own(record));
        Ok(())
    });
    let writer = writer.map_err(brief);
    assert_eq!(replayed, records);
    assert_eq!(writer.as_ref().map(LogWriter::tail).map_err(|&error| error), end);
    if let Ok(writer) = writer {
        replayed.push((writer.append(9, b"more").unwrap(), 9, b"more".to_vec()));
        writer.close().unwrap();
        assert_eq!(read(), (replayed, Ok(None)));
    } else {
        assert!(fs::read(&*SCRATCH).unwrap() == bytes, "a refused file was changed");
    }
    (records, end)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut choices = Choices(input);
    let (mode, lsn) = (choices.byte(), choices.below(1024) as u64);
    if mode % 4 == 1 {
        _ = check(choices.0, lsn);
        return;
    }
    let log = DamagedLog::new(&mut choices);
    let (records, end) = check(&log.bytes, lsn);
    assert_eq!(records, log.records);
    let flaw = log.flaw as u64;
    if flaw == 0 {
        assert!(end.is_err() || log.bytes.len() <= 24, "a damaged file header passed");
    } else if log.is_claimed {
        assert_eq!(end, Err((Code::CORRUPT, Some(flaw))));
    } else {
        let tail = end.unwrap().map(|tail| tail.offset);
        assert_eq!(tail, (log.flaw < log.bytes.len()).then_some(flaw));
    }
});
