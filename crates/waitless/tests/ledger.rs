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
