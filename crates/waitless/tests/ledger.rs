//! The `ledger` example, killed and started again.
#![cfg(all(feature = "algorithms", feature = "storage", not(miri)))]

mod common;

use std::collections::HashSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

fn run(log: &Path, arguments: &[&str]) -> String {
    let output = common::example("ledger").arg(log).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_acknowledged_transfer_survives_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let (log, mut acknowledged) = (folder.path().join("bank.log"), Vec::new());
    for round in 0..30 {
        let mut child = common::example("ledger")
            .arg(&log)
            .args(["--transfers", "1000000", "--threads", "8"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut transfers = lines.filter(|line| line.starts_with("transfer "));
        acknowledged.extend(transfers.by_ref().take(round * 7 % 60));
        child.kill().unwrap();
        child.wait().unwrap();
        acknowledged.extend(transfers);

        let listing = run(&log, &["--transfers", "0", "--list"]);
        let listed: HashSet<&str> = listing.lines().collect();
        assert!(acknowledged.iter().all(|line| listed.contains(line.as_str())), "round {round}");
        assert!(listing.lines().last().unwrap().contains("total 16000,"));
    }
    assert!(acknowledged.len() > 500);
}

#[test]
fn a_replay_arrives_at_the_closing_balances() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("bank.log");
    let first = run(&log, &["--transfers", "1000", "--threads", "16"]);
    let closing = first.lines().last().unwrap();
    assert!(closing.starts_with("closed: 1000 transfers"), "{closing}");
    assert!(run(&log, &["--transfers", "0"]).starts_with(&closing.replace("closed", "recovered")));
}

#[test]
fn another_file_is_refused_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    let notes = folder.path().join("notes.txt");
    fs::write(&notes, "buy milk").unwrap();
    let output = common::example("ledger").arg(&notes).output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("not a log"));
    assert_eq!(fs::read(&notes).unwrap(), b"buy milk");
}

#[test]
fn checkpoints_keep_the_journal_small_and_the_books_whole() {
    let folder = tempfile::tempdir().unwrap();
    let mut closing = String::new();
    for _ in 0..2 {
        let output = run(
            folder.path(),
            &["--transfers", "20000", "--threads", "64", "--checkpoint-every", "700"],
        );
        assert!(output.starts_with(&closing.replace("closed", "recovered")));
        closing = output.lines().last().unwrap().to_owned();
        assert!(fs::read_dir(folder.path()).unwrap().count() <= 3, "the head, and two segments");
    }
    let listing = run(folder.path(), &["--transfers", "0", "--list"]);
    assert!(listing.ends_with(&(closing + "\n")) && listing.lines().count() < 20_000);
}

#[test]
fn a_single_log_file_is_continued() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bank.log");
    let log = waitless::storage::log::LogWriter::open(&path).unwrap();
    log.append(1, &[0, 1, 250]).unwrap();
    log.close().unwrap();
    assert!(
        run(&path, &["--transfers", "9"])
            .starts_with("recovered: 1 transfers, total 16000, balances [750, 1250,")
    );
    assert!(
        run(&path, &["--transfers", "0"]).starts_with("recovered: 10 transfers") && path.is_file()
    );
}

/// The shell's limit on the size of a file fails the log, without a small disk.
#[test]
#[cfg(unix)]
fn every_teller_stops_once_the_log_has_failed() {
    let folder = tempfile::tempdir().unwrap();
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 16; exec \"$@\"", "sh"]);
    limited.arg(common::example("ledger").get_program()).arg(folder.path());
    let output = limited.args(["--transfers", "1000000", "--threads", "256"]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("too large") && !output.status.success()
    );
}
