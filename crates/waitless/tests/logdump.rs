//! The `logdump` example, end to end.
#![cfg(feature = "storage")]

mod common;

use std::fs;
use std::path::Path;

use waitless::storage::log::{Journal, LogWriter};

/// Whether it succeeded, its output, and its complaints.
fn logdump(log: &Path, options: &[&str]) -> (bool, String, String) {
    let output = common::example("logdump").arg(log).args(options).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.success(), text(output.stdout), text(output.stderr))
}

#[test]
fn a_zero_log_is_listed_up_to_any_damage() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.1");
    let mut log = [0; 8192];
    for (at, kind) in [(0, 31), (48, 13), (96, 2)] {
        log[at..at + 3].copy_from_slice(&[48, 0, kind]);
    }
    fs::write(&path, log).unwrap();
    assert_eq!(logdump(&path, &[]), (true, "0\t31\t48\n48\t13\t48\n96\t2\t48\n".into(), "".into()));
    assert_eq!(logdump(&path, &["--kind", "xct_end", "--names"]).1, "48\t13\t48\txct_end\n");
    assert_eq!(logdump(&path, &["--ignore", "13,skip"]).1, "0\t31\t48\n");
    assert!(!logdump(&path, &["--kind", "256"]).0);

    log[50] = 99;
    for damaged in [&log[..], &log[..49]] {
        fs::write(&path, damaged).unwrap();
        let (succeeded, listed, complaint) = logdump(&path, &[]);
        assert_eq!((succeeded, &*listed), (false, "0\t31\t48\n"));
        assert!(complaint.contains("log.1") && complaint.contains("byte 48"), "{complaint}");
    }
}

#[test]
fn a_native_log_is_listed_up_to_its_torn_tail() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("orders.log");
    let log = LogWriter::open(&path).unwrap();
    log.append(1, b"first").unwrap();
    let second = log.append(200, b"a\tb and more").unwrap();
    log.sync().unwrap();
    drop(log);
    let (succeeded, all, complaint) = logdump(&path, &[]);
    assert_eq!((succeeded, all.lines().count(), &*complaint), (true, 2, ""));
    let (_, line, _) = logdump(&path, &["--kind", "200", "--payload", "3"]);
    assert!(line.starts_with(&format!("{second}\t200\t")) && line.ends_with("\ta\\tb\n"), "{line}");

    fs::write(&path, &fs::read(&path).unwrap()[..second as usize + 15]).unwrap();
    let (succeeded, listed, complaint) = logdump(&path, &[]);
    assert_eq!((succeeded, listed.lines().count()), (true, 1));
    assert!(complaint.contains(&format!("byte {second}")), "{complaint}");
}

#[test]
fn a_missing_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let (succeeded, _, complaint) = logdump(&folder.path().join("absent.log"), &[]);
    assert!(!succeeded && complaint.contains("absent.log"), "{complaint}");
}

#[test]
fn a_journal_is_listed_from_the_oldest_record_kept() {
    let folder = tempfile::tempdir().unwrap();
    let journal = Journal::builder().segment_bytes(256).open(folder.path()).unwrap();
    let lsns = [1, 2, 3].map(|kind| journal.append(kind, &[0; 200]).unwrap());
    journal.discard_before(lsns[1]).unwrap();
    let listing = format!("{}\t2\t212\n{}\t3\t212\n", lsns[1], lsns[2]);
    assert_eq!(logdump(folder.path(), &[]), (true, listing, String::new()));
}
