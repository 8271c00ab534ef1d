//! Appending to a journal that checkpoints, beside okaywal, both with their default settings.
//!
//! Each stays open from round to round, and has first been through 64 MiB. Both sync the device before
//! they acknowledge. okaywal checkpoints after every 768 KiB, and we discard as often. A checkpoint itself
//! saves nothing on either side. Rates are bytes of payload.

use std::cell::LazyCell;
use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use okaywal::{LogVoid, WriteAheadLog};
use tempfile::TempDir;
use waitless::storage::log::Journal;
use waitless_benches::commits::{Load, folder};
use waitless_benches::{Suite, Work, on_threads, timed};

const CHECKPOINT_EVERY: u64 = 768 << 10;

trait Wal: Sync {
    fn open(folder: &TempDir) -> Self;
    /// Makes `records` copies of `payload` durable, all or none.
    fn commit(&self, records: usize, payload: &[u8]);
}

/// A journal, and the LSN of its last checkpoint.
struct Ours(Journal, AtomicU64);

impl Wal for Ours {
    fn open(folder: &TempDir) -> Self {
        Self(Journal::open(folder).unwrap(), AtomicU64::new(0))
    }

    fn commit(&self, records: usize, payload: &[u8]) {
        let lsn = self.0.append_batch(std::iter::repeat_n((0, payload), records)).unwrap();
        self.0.sync().unwrap();
        let is_due = |last| (lsn >= last + CHECKPOINT_EVERY).then_some(lsn);
        if self.1.fetch_update(Relaxed, Relaxed, is_due).is_ok() {
            self.0.discard_before(lsn).unwrap();
        }
    }
}

struct Peer(WriteAheadLog);

impl Wal for Peer {
    fn open(folder: &TempDir) -> Self {
        Self(WriteAheadLog::recover(folder, LogVoid).unwrap())
    }

    fn commit(&self, records: usize, payload: &[u8]) {
        let mut entry = self.0.begin_entry().unwrap();
        (0..records).for_each(|_| _ = entry.write_chunk(payload).unwrap());
        entry.commit().unwrap();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.0.clone().shutdown().unwrap();
    }
}

fn contender<W: Wal>(load: Load) -> impl FnMut() -> std::time::Duration {
    let warm = LazyCell::new(|| {
        let folder = folder();
        let log = W::open(&folder);
        (0..256).for_each(|_| log.commit(64, &[7; 4096]));
        (log, folder)
    });
    let payload = vec![7; load.size];
    move || {
        let log = &warm.0;
        on_threads(load.threads, |_| {
            (0..load.commits).for_each(|_| log.commit(load.records, &payload))
        })
    }
}

fn appends(suite: &mut Suite, load: Load) -> Option<f64> {
    let row = suite.row(load.label(), Work::Bytes(load.bytes() as u64));
    let row =
        row.with("waitless", contender::<Ours>(load)).with("okaywal", contender::<Peer>(load));
    row.run().map(|outcome| outcome.against_best())
}

/// How long `open` takes, with the newest segment nearly full.
fn opening() -> String {
    let mut table = String::from("| MiB in the journal | opening takes |\n|--:|--:|\n");
    let (folder, payload) = (folder(), vec![7; (1 << 20) - 4096]);
    for (more, kept) in [(16, 16), (48, 64), (448, 512)] {
        let journal = Journal::open(&folder).unwrap();
        (0..more).for_each(|_| _ = journal.append(0, &payload).unwrap());
        journal.close().unwrap();
        assert!(fs::read_dir(&folder).unwrap().count() > kept / 16);
        let best = (0..5).map(|_| timed(|| Journal::open(&folder).unwrap())).min().unwrap();
        table += &format!("| {kept} | {best:.1?} |\n");
    }
    table
}

fn main() {
    let mut suite = Suite::new("journal");
    // A round of each of the last two fills a segment, so it pays for starting and discarding one.
    let ratios = [
        Load { threads: 1, commits: 400, records: 1, size: 256 },
        Load { threads: 2, commits: 200, records: 1, size: 256 },
        Load { threads: 8, commits: 100, records: 1, size: 256 },
        Load { threads: 1, commits: 400, records: 1, size: 4096 },
        Load { threads: 1, commits: 640, records: 100, size: 256 },
        Load { threads: 1, commits: 64, records: 1000, size: 256 },
    ]
    .map(|load| appends(&mut suite, load));
    suite.mean("A journal's appends, with checkpoints", ratios.into_iter().flatten());
    suite.figure("opening", opening);
    suite.finish();
}
