//! Appending to a log and recovering it, beside okaywal.
//!
//! Both sides sync the device before they acknowledge, and check every checksum when they
//! recover. okaywal gets room for a whole batch, preallocated off the clock, and never
//! checkpoints. Each append row runs twice: with the same room reserved for us, and with our log
//! growing on the clock. Rates are bytes of payload.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use okaywal::{
    Configuration, Entry, EntryId, LogManager, ReadChunkResult, SegmentReader, WriteAheadLog,
};
use waitless::storage::log::{LogReader, LogWriter};
use waitless_benches::commits::{Load, folder};
use waitless_benches::{Suite, Work, on_threads, timed};

/// Counts the bytes that okaywal recovers.
#[derive(Debug, Default)]
struct Replay {
    bytes: Arc<AtomicUsize>,
    buffer: Vec<u8>,
}

impl LogManager for Replay {
    fn recover(&mut self, entry: &mut Entry<'_>) -> io::Result<()> {
        let mut bytes = 0;
        while let ReadChunkResult::Chunk(mut chunk) = entry.read_chunk()? {
            self.buffer.resize(chunk.bytes_remaining() as usize, 0);
            chunk.read_exact(&mut self.buffer)?;
            assert!(chunk.check_crc()?);
            bytes += self.buffer.len();
        }
        self.bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }

    fn checkpoint_to(
        &mut self,
        _: EntryId,
        _: &mut SegmentReader,
        _: &WriteAheadLog,
    ) -> io::Result<()> {
        unreachable!("checkpoints are off")
    }
}

fn room(load: Load) -> usize {
    (load.bytes() + load.bytes() / 8).max(1 << 20)
}

fn open_peer(load: Load, folder: &Path, replay: Replay) -> WriteAheadLog {
    Configuration::default_for(folder)
        .preallocate_bytes(room(load) as u32)
        .checkpoint_after_bytes(u64::MAX)
        .open(replay)
        .unwrap()
}

fn ours(load: Load, path: &Path, reserve: bool) -> std::time::Duration {
    let (log, payload) = (LogWriter::open(path).unwrap(), vec![7; load.size]);
    if reserve {
        log.reserve(room(load) as u64).unwrap();
    }
    on_threads(load.threads, |_| {
        for _ in 0..load.commits {
            for _ in 0..load.records {
                log.append(0, &payload).unwrap();
            }
            log.sync().unwrap();
        }
    })
}

fn peer(load: Load, folder: &Path) -> std::time::Duration {
    let (log, payload) = (open_peer(load, folder, Replay::default()), vec![7; load.size]);
    // Otherwise its first commit would pay for writing out the preallocation.
    log.begin_entry().unwrap().commit().unwrap();
    let time = on_threads(load.threads, |_| {
        for _ in 0..load.commits {
            let mut entry = log.begin_entry().unwrap();
            for _ in 0..load.records {
                entry.write_chunk(&payload).unwrap();
            }
            entry.commit().unwrap();
        }
    });
    log.shutdown().unwrap();
    time
}

fn replay_ours(load: Load, path: &Path) {
    let (mut reader, mut bytes) = (LogReader::open(path).unwrap(), 0);
    while let Some(record) = reader.next_record().unwrap() {
        bytes += record.payload().len();
    }
    assert_eq!(bytes, load.bytes());
}

fn replay_peer(load: Load, folder: &Path) -> WriteAheadLog {
    let replay = Replay::default();
    let bytes = Arc::clone(&replay.bytes);
    let log = open_peer(load, folder, replay);
    assert_eq!(bytes.load(Relaxed), load.bytes());
    log
}

fn appends(suite: &mut Suite, load: Load, reserve: bool) -> Option<f64> {
    let room = if reserve { "reserved" } else { "growing" };
    let label = format!("{}, {room}", load.label());
    let row = suite.row(label, Work::Bytes(load.bytes() as u64));
    let row = row.with("waitless", || {
        let folder = folder();
        let time = ours(load, &folder.path().join("log"), reserve);
        replay_ours(load, &folder.path().join("log"));
        time
    });
    let row = row.with("okaywal", || {
        let folder = folder();
        let time = peer(load, folder.path());
        replay_peer(load, folder.path()).shutdown().unwrap();
        time
    });
    row.run().map(|outcome| outcome.against_best())
}

/// From a closed log to having seen every record and being ready to append.
fn recovery(suite: &mut Suite, size: usize) -> Option<f64> {
    let load = Load { threads: 1, commits: 16, records: (1 << 20) / size, size };
    let (own, theirs) = (folder(), folder());
    let path = &own.path().join("log");
    ours(load, path, false);
    peer(load, theirs.path());
    suite
        .row(format!("recover 16 MiB of {size} B"), Work::Bytes(load.bytes() as u64))
        .with("waitless", || {
            timed(|| {
                let mut bytes = 0;
                let log = LogWriter::open_with(path, |record| {
                    bytes += record.payload().len();
                    Ok::<(), io::Error>(())
                });
                assert_eq!(bytes, load.bytes());
                log.unwrap()
            })
        })
        .with("okaywal", || {
            let mut log = None;
            let time = timed(|| log = Some(replay_peer(load, theirs.path())));
            log.unwrap().shutdown().unwrap();
            time
        })
        .run()
        .map(|outcome| outcome.against_best())
}

fn main() {
    let mut suite = Suite::new("log_write");
    let loads = [
        Load { threads: 1, commits: 200, records: 1, size: 256 },
        Load { threads: 2, commits: 100, records: 1, size: 256 },
        Load { threads: 8, commits: 50, records: 1, size: 256 },
        Load { threads: 1, commits: 200, records: 1, size: 4096 },
        Load { threads: 1, commits: 100, records: 100, size: 256 },
        Load { threads: 1, commits: 16, records: 1000, size: 256 },
    ];
    for (reserve, label) in
        [(true, "A log's appends, both preallocated"), (false, "A log's appends, ours growing")]
    {
        let ratios = loads.map(|load| appends(&mut suite, load, reserve));
        suite.mean(label, ratios.into_iter().flatten());
    }
    let ratios = [256, 4096].map(|size| recovery(&mut suite, size));
    suite.mean("Recovering a log", ratios.into_iter().flatten());
    suite.finish();
}
