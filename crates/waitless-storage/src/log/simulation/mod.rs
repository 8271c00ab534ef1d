//! The real writer and reader on a simulated disk: power cuts, short writes, a full disk and
//! failed syncs. These are unit tests because the disk cannot be replaced from outside.

mod disk;
mod folder;
mod journal;

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use self::disk::Simulated;
use super::format::Version;
use super::{LogReader, LogWriter};
use crate::error::{Code, Result};

type Records = Vec<(u64, Vec<u8>)>;

fn open(disk: &Arc<Simulated>) -> Result<LogWriter> {
    LogWriter::over(disk.clone(), Path::new("simulated"), |_| Ok(()))
}

fn read(disk: &Arc<Simulated>) -> Result<Records> {
    let mut reader = LogReader::over(disk.clone(), Path::new("simulated"), Version::Log)?;
    let mut records = Vec::new();
    while let Some(record) = reader.next_record()? {
        records.push((record.offset(), record.payload().to_vec()));
    }
    Ok(records)
}

/// A sync to leave out.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Without {
    Nothing,
    Directory,
    Open,
    Commit,
    Close,
}

/// Six writers in turn, each ended by a close, a fault, a kill or a power cut. The log must always
/// be a prefix of what was appended, and hold all that was acknowledged.
fn history(seed: u64, without: Without) -> Result<(), String> {
    let (disk, mut rng) = (Arc::new(Simulated::new(seed)), fastrand::Rng::with_seed(!seed));
    let skip = |sync| disk.machine().skip_sync = without == sync;
    disk.machine().skip_directory = without == Without::Directory;
    let (mut appended, mut acknowledged) = (Records::new(), 0);
    // Equal lengths line new records up with stale ones.
    let fixed = rng.bool().then(|| rng.usize(..700));
    for _ in 0..6 {
        {
            let mut machine = disk.machine();
            machine.calls_left = Some(rng.usize(..30));
            machine.short_writes = rng.u8(..4) == 0;
            let room = if rng.u8(..4) == 0 { 3000 } else { 30_000 };
            machine.capacity = Some(machine.cache.len() + rng.usize(..room));
            machine.fail_next_sync = rng.u8(..16) == 0;
        }
        let live = || -> Result<()> {
            skip(Without::Open);
            let found = read(&disk)?.len();
            appended.truncate(found);
            let log = open(&disk)?;
            acknowledged = found;
            skip(Without::Commit);
            for _ in 0..rng.usize(..6) {
                for _ in 0..rng.usize(..5) {
                    let mut payload = vec![0; fixed.unwrap_or_else(|| rng.usize(..1200))];
                    rng.fill(&mut payload);
                    appended.push((log.append(0, &payload)?, payload));
                }
                disk.machine().fail_next_sync |= rng.u8(..12) == 0;
                if rng.u8(..8) == 0 {
                    log.reserve(rng.u64(..3000))?;
                }
                log.sync()?;
                acknowledged = appended.len();
            }
            skip(Without::Close);
            log.close()
        };
        let closed = { live }().is_ok();
        if rng.u8(..3) > 0 {
            let before = disk.machine().cache.clone();
            disk.machine().cut_power();
            if closed && acknowledged > 0 && !disk.machine().cache.starts_with(&before) {
                return Err("a closed log lost bytes".into());
            }
        }
        let found = read(&disk).map_err(|error| error.to_string())?;
        if found.len() < acknowledged {
            return Err(format!("{} of {acknowledged} acknowledged records", found.len()));
        }
        if !appended.starts_with(&found) {
            return Err("a stale or wrong record".into());
        }
    }
    Ok(())
}

const SEEDS: u64 = 1000;

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn power_cuts_and_faults_lose_nothing_acknowledged() {
    for seed in 0..SEEDS {
        assert_eq!(history(seed, Without::Nothing), Ok(()), "seed {seed}");
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn the_check_fails_without_any_one_sync() {
    for sync in [Without::Directory, Without::Open, Without::Commit, Without::Close] {
        assert!((0..SEEDS).any(|seed| history(seed, sync).is_err()), "{sync:?} was not missed");
    }
}

/// Commits from eight threads until each has made `commits` or failed.
fn commit_from_threads(log: &LogWriter, commits: u8) -> Records {
    thread::scope(|scope| {
        let threads = [0, 1, 2, 3, 4, 5, 6, 7].map(|thread| {
            scope.spawn(move || {
                let commit = |n| {
                    let payload = [thread, n].repeat(200);
                    let lsn = log.append(0, &payload).ok()?;
                    log.sync().ok().map(|()| (lsn, payload))
                };
                (0..commits).map_while(commit).collect::<Records>()
            })
        });
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_power_cut_among_threads_loses_nothing_acknowledged() {
    for seed in 0..150 {
        let disk = Arc::new(Simulated::new(seed));
        let log = open(&disk).unwrap();
        disk.machine().sync_time = Duration::from_micros(100);
        disk.machine().calls_left = Some(seed as usize % 40);
        let acknowledged = commit_from_threads(&log, u8::MAX);
        drop(log);
        disk.machine().cut_power();
        let found = read(&disk).unwrap();
        assert!(acknowledged.iter().all(|record| found.contains(record)), "seed {seed}");
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn threads_share_syncs() {
    let disk = Arc::new(Simulated::new(0));
    let log = open(&disk).unwrap();
    disk.machine().sync_time = Duration::from_millis(10);
    assert_eq!(commit_from_threads(&log, 10).len(), 80);
    let syncs = disk.machine().syncs;
    assert!(syncs < 60, "{syncs} syncs for 80 commits");
    log.sync().unwrap();
    assert_eq!(disk.machine().syncs, syncs, "there was nothing to sync");
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_failure_ends_the_writer_even_if_the_disk_gets_better() {
    for code in [Code::OUT_OF_SPACE, Code::IO] {
        let disk = Arc::new(Simulated::new(0));
        disk.machine().capacity = Some(if code == Code::IO { usize::MAX } else { 1000 });
        let log = open(&disk).unwrap();
        let kept = (log.append(0, b"kept").unwrap(), b"kept".to_vec());
        log.sync().unwrap();
        disk.machine().fail_next_sync = code == Code::IO;
        log.append(0, &[1; 2000]).unwrap();
        assert_eq!(log.sync().unwrap_err().code(), code);

        disk.machine().capacity = None;
        let before = disk.machine().cache.clone();
        for error in [log.append(0, b"").map(drop), log.sync(), log.close()].map(Result::unwrap_err)
        {
            assert_eq!(error.code(), code);
            assert!(error.to_string().contains("earlier failure"), "{error}");
        }
        assert!(disk.machine().cache == before);

        open(&disk).unwrap().close().unwrap();
        let recovered = read(&disk).unwrap();
        disk.machine().cut_power();
        assert_eq!((read(&disk).unwrap(), &recovered[0]), (recovered.clone(), &kept));
    }
}
