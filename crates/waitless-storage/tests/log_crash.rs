//! A writing process, killed 200 times.
#![cfg(not(miri))]

mod log_support;

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use log_support::{Owned, read, scratch};
use waitless_storage::error::Code;
use waitless_storage::log::LogWriter;

const PATH: &str = "WAITLESS_TEST_LOG";
const TEST: &str = "two_hundred_kills_lose_nothing_acknowledged";

fn payload(seed: u64) -> Vec<u8> {
    let len = if seed.is_multiple_of(32) { 1200 } else { seed % 20 };
    seed.to_le_bytes().repeat(1 + len as usize)
}

/// The child: commits from three threads and reports each commit, while its parent listens.
fn write_until_killed(path: &str) {
    println!("\nopening");
    let log = &LogWriter::open(path).unwrap();
    thread::scope(|scope| {
        for kind in 0..3 {
            scope.spawn(move || {
                loop {
                    let seed = fastrand::u64(..);
                    let lsn = log.append(kind, &payload(seed)).unwrap();
                    log.sync().unwrap();
                    io::stdout().write_all(format!("{lsn} {kind} {seed}\n").as_bytes()).unwrap();
                }
            });
        }
    });
}

#[test]
fn two_hundred_kills_lose_nothing_acknowledged() {
    if let Ok(path) = env::var(PATH) {
        return write_until_killed(&path);
    }
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..10 {
        let (_folder, path) = scratch();
        let (mut acknowledged, mut found) = (Vec::<Owned>::new(), Vec::new());
        for _ in 0..20 {
            let mut child = Command::new(env::current_exe().unwrap())
                .args([TEST, "--exact", "--nocapture"])
                .env(PATH, &path)
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let mut lines =
                BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
            assert!(lines.any(|line| line == "opening"));
            // With no commit awaited, the kill falls around creation or recovery.
            let mut reports: Vec<String> = lines.by_ref().take(rng.usize(..4) * 3).collect();
            let second = (!reports.is_empty()).then(|| LogWriter::open(&path));
            thread::sleep(Duration::from_micros(rng.u64(..1000)));
            let early = child.try_wait().unwrap();
            child.kill().unwrap();
            child.wait().unwrap();
            assert_eq!(early, None, "the writer ended by itself");
            assert!(second.is_none_or(|second| second.unwrap_err().code() == Code::BUSY));

            reports.extend(lines);
            acknowledged.extend(reports.iter().map(|line| {
                let fields: Vec<u64> = line.split(' ').map(|n| n.parse().unwrap()).collect();
                (fields[0], fields[1] as u8, payload(fields[2]))
            }));
            let now = if path.exists() { read(&path).unwrap().0 } else { Vec::new() };
            assert!(now.starts_with(&found), "a recovered record has gone");
            found = now;
            assert!(acknowledged.iter().all(|record| found.binary_search(record).is_ok()));
        }
        assert!(!acknowledged.is_empty());
    }
}
