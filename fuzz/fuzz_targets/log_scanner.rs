//! A scan does not depend on its blocks, filters or stops, and yields only the true records.
//!
//! The input is a byte for the mode, eight for the plan, and then a log or the recipe for one.
#![no_main]

use waitless_fuzz::{Choices, DamagedLog, Owned};
use waitless_storage::error::Code;
use waitless_storage::log::{Framing, LogScanner, Native, ScanState, Zero};

#[derive(Debug, PartialEq)]
struct Outcome {
    records: Vec<Owned>,
    error: Option<(Code, Option<u64>)>,
    state: ScanState,
    next_lsn: u64,
}

struct Plan {
    sizes: [usize; 4],
    ignored: Option<u8>,
    stop: Option<u64>,
}

fn scan(framing: impl Framing, log: &[u8], plan: &Plan) -> Outcome {
    let (mut scanner, mut records) = (LogScanner::new(framing, plan.sizes[0]), Vec::new());
    plan.ignored.inspect(|&kind| scanner.ignore(kind));
    scanner.set_stop_lsn(plan.stop);
    let (mut rest, mut sizes) = (Choices(log), plan.sizes.iter().cycle());
    let (mut block, mut pos) = (&[][..], 0);
    let result = loop {
        let stop = scanner.stop_lsn();
        let found = scanner.next_record(block, &mut pos).map(|record| {
            let record = record?;
            assert!(log[record.offset() as usize..].starts_with(record.bytes()));
            assert!(stop.is_none_or(|stop| record.lsn() < stop));
            records.push((record.offset(), record.kind(), record.payload().to_vec()));
            Some(record.lsn() + record.bytes().len() as u64)
        });
        match found {
            Ok(Some(end)) => assert_eq!(scanner.next_lsn(), end),
            Ok(None) if scanner.state() == ScanState::Stopped => {
                assert!(scanner.next_lsn() >= stop.expect("it stopped without a stop"));
                scanner.set_stop_lsn(None);
            }
            Ok(None) => {
                assert_eq!(pos, block.len());
                if rest.0.is_empty() {
                    break scanner.finish();
                }
                (block, pos) = (rest.bytes(*sizes.next().unwrap()), 0);
            }
            Err(error) => {
                assert!(scanner.next_record(block, &mut pos).is_err());
                break Err(error);
            }
        }
    };
    let error = result.err().map(|error| (error.code(), error.offset()));
    Outcome { records, error, state: scanner.state(), next_lsn: scanner.next_lsn() }
}

/// Scans `log` in one block, and checks that `plan` changes nothing but what it ignores.
fn compare(framing: impl Framing + Copy, log: &[u8], plan: &Plan) -> Outcome {
    let whole = scan(framing, log, &Plan { sizes: [1 << 20; 4], ignored: None, stop: None });
    let mut records = whole.records.clone();
    records.retain(|record| Some(record.1) != plan.ignored);
    assert_eq!(scan(framing, log, plan), Outcome { records, ..whole });
    whole
}

fn zero(log: &[u8], plan: &Plan) {
    let outcome = compare(Zero, log, plan);
    let mut at = 0;
    for (offset, kind, payload) in &outcome.records {
        let len = usize::from(u16::from_le_bytes([log[at], log[at + 1]]));
        assert_eq!((*offset, *kind), (at as u64, log[at + 2]));
        assert!(*kind < 50 && len % 8 == 0 && len <= 24_576);
        assert!([32, 48].contains(&(len - payload.len())));
        at += len;
        assert!(log[..at - 8].ends_with(payload));
    }
    let skip = outcome.records.iter().position(|record| record.1 == Zero::SKIP);
    assert!(skip.is_none_or(|skip| skip + 1 == outcome.records.len()));
    assert_eq!(outcome.state == ScanState::EndOfPartition, skip.is_some());
    let torn = skip.is_none() && at < log.len();
    assert_eq!(outcome.error.map(|error| error.1), torn.then_some(Some(at as u64)));
}

fn native(log: &DamagedLog, plan: &Plan) {
    let outcome = compare(Native, &log.bytes, plan);
    assert_eq!(outcome.records, log.records);
    let rest = &log.bytes[log.flaw..];
    if log.flaw == 0 {
        assert_eq!(outcome.error.is_none(), rest.is_empty());
    } else if rest.iter().any(|&byte| byte != 0) {
        assert_eq!(outcome.error.expect("damage passed").1, Some(log.flaw as u64));
    } else if !(1..12).contains(&rest.len()) {
        // Fewer zeros than a frame's header could be the start of one.
        assert_eq!(outcome.error, None);
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut choices = Choices(input);
    let mode = choices.byte();
    let plan = Plan {
        sizes: [(); 4].map(|()| 1 + usize::from(choices.byte())),
        ignored: Some(choices.byte()).filter(|_| mode & 4 != 0),
        stop: Some(choices.below(2048) as u64).filter(|_| mode & 8 != 0),
    };
    match mode % 4 {
        0 => zero(choices.0, &plan),
        1 => drop(compare(Native, choices.0, &plan)),
        _ => native(&DamagedLog::new(&mut choices), &plan),
    }
});
