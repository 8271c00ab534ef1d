//! The real journal on a simulated folder, with the machine going down at every step.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::folder::{SimulatedFolder, Site};
use crate::error::{Code, Error, Result, fail};
use crate::log::{Journal, JournalReader};

type Record = (u64, Vec<u8>);

fn open(folder: &SimulatedFolder) -> Result<Journal> {
    Journal::builder().segment_bytes(2000).over(Arc::new(folder.clone()))
}

fn drain(reader: &mut JournalReader) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    while let Some(record) = reader.next_record()? {
        records.push((record.lsn(), record.payload().to_vec()));
    }
    Ok(records)
}

fn read(folder: &SimulatedFolder, durable_only: bool) -> Result<Vec<Record>> {
    let mut reader = JournalReader::over(Arc::new(folder.clone()))?;
    reader.set_durable_only(durable_only);
    drain(&mut reader)
}

/// What the writers have been told.
#[derive(Default)]
struct Model {
    /// Every record that has not been cut, and whether the journal may end after it.
    records: Vec<(Record, bool)>,
    /// This many are durable.
    acknowledged: usize,
    /// This many may have been discarded, and all below this LSN have been.
    discardable: usize,
    start: u64,
    /// How many records a cut that has not returned would leave.
    cutting: Option<usize>,
    /// The highest LSN that has been durable.
    highest: u64,
}

impl Model {
    fn acknowledge(&mut self) {
        self.acknowledged = self.records.len();
        self.highest = self.highest.max(self.records.last().map_or(0, |last| last.0.0));
    }

    fn cut(&mut self, len: usize) {
        self.records.truncate(len);
        self.discardable = self.discardable.min(len);
        self.records.last_mut().into_iter().for_each(|last| last.1 = true);
        (self.acknowledged, self.cutting) = (self.acknowledged.min(len), None);
    }

    fn step(&mut self, journal: &Journal, rng: &mut fastrand::Rng) -> Result<()> {
        let some = self.discardable + rng.usize(..=self.records.len() - self.discardable);
        let lsn = self.records.get(some).map_or(journal.end(), |record| record.0.0);
        match rng.u8(..10) {
            0 => journal.flush()?,
            1 | 2 => journal.sync().map(|()| self.acknowledge())?,
            3 => {
                self.discardable = some;
                journal.discard_before(lsn).map(|()| self.acknowledge())?;
                self.start = journal.start();
            }
            4 => {
                self.cutting = Some(some);
                journal.cut_from(lsn).map(|()| self.acknowledge())?;
                self.cut(some);
            }
            _ => {
                // Equal lengths line new records up with stale ones.
                let payload =
                    |_| std::iter::repeat_n(rng.u8(..), [0, 100, 400][rng.usize(..3)]).collect();
                let payloads: Vec<Vec<u8>> = (0..1 + some % 4).map(payload).collect();
                let mut lsn = journal.append_batch(payloads.iter().map(|payload| (0, payload)))?;
                if lsn <= self.highest {
                    fail!(Code::INTERNAL, "LSN {lsn} was used before");
                }
                for (left, payload) in (0..payloads.len()).rev().zip(payloads) {
                    let next = lsn + (Journal::RECORD_OVERHEAD + payload.len()) as u64;
                    self.records.push(((std::mem::replace(&mut lsn, next), payload), left == 0));
                }
            }
        }
        Ok(())
    }

    /// Checks what a reader has found, and says how many records that accounts for.
    fn judge(&self, found: &[Record]) -> Result<usize, String> {
        let kept = || self.records.iter().map(|record| &record.0);
        let first =
            found.first().map_or(Some(self.discardable), |first| kept().position(|it| it == first));
        let first = first.ok_or("a record that was cut, or never appended")?;
        let end = first + found.len();
        let is_cut = self.cutting == Some(end);
        if !kept().skip(first).take(found.len()).eq(found) {
            Err("a stale or wrong record".into())
        } else if first > self.discardable || end < self.acknowledged && !is_cut {
            Err(format!("records {first}..{end} of {}..{}", self.discardable, self.acknowledged))
        } else if found.first().is_some_and(|first| first.0 < self.start) {
            Err("a record that was discarded".into())
        } else if !found.is_empty() && !self.records[end - 1].1 && !is_cut {
            Err("part of a batch".into())
        } else {
            Ok(end)
        }
    }
}

/// Four writers in turn. The machine goes down after `fuse` calls of the second, and at random in the
/// others. It returns the sites of the syncs, and whether the second writer outlived its fuse.
fn history(
    seed: u64,
    fuse: usize,
    skipped: Option<Site>,
) -> Result<(BTreeSet<Site>, bool), String> {
    let (folder, mut rng) =
        (SimulatedFolder::new(seed ^ (fuse as u64) << 32), fastrand::Rng::with_seed(seed));
    let (mut model, mut outlived) = (Model::default(), false);
    folder.directory().skipped = skipped;
    for writer in 0..4 {
        let (calls, short_writes) = (rng.usize(..80), rng.u8(..3) == 0);
        folder.directory().calls_left = Some(if writer == 1 { fuse } else { calls });
        folder.directory().short_writes = short_writes;
        let mut live = || {
            let journal = open(&folder)?;
            let end = read(&folder, false)
                .map_err(|error| error.to_string())
                .and_then(|it| model.judge(&it));
            let Ok(end) = end else { return Ok(end.map(drop)) };
            // If nothing is left, a discard may have been asked for records that were then lost.
            model.cut(end.min(model.records.partition_point(|it| it.0.0 < journal.end())));
            model.acknowledge();
            (0..12).try_for_each(|_| model.step(&journal, &mut rng))?;
            journal.close()?;
            model.acknowledge();
            Ok::<_, Error>(Ok(()))
        };
        let closed = match live() {
            Ok(judged) => judged.map(|()| true)?,
            Err(error) if format!("{error:#}").contains("the machine is down") => false,
            Err(error) => return Err(format!("{error:#}")),
        };
        outlived |= closed && writer == 1;
        let durable = read(&folder, true).map_err(|error| error.to_string())?;
        if rng.u8(..3) > 0 {
            folder.directory().cut_power();
        }
        let found = read(&folder, false).map_err(|error| error.to_string())?;
        model.judge(&found)?;
        if closed && read(&folder, true).ok().as_ref() != Some(&found) {
            return Err("a closed journal lost its last mark".into());
        }
        let is_needed =
            |record: &&Record| model.records[model.discardable..].iter().any(|it| it.0 == **record);
        if model.cutting.is_none() && !durable.iter().filter(is_needed).all(|it| found.contains(it))
        {
            return Err("a record that was read as durable".into());
        }
    }
    let sites = std::mem::take(&mut folder.directory().sites);
    Ok((sites, outlived))
}

/// Every fuse, for each of `seeds`.
fn histories(seeds: u64, skipped: Option<Site>) -> Result<BTreeSet<Site>, String> {
    let mut all = BTreeSet::new();
    for seed in 0..seeds {
        for fuse in 0.. {
            let (sites, outlived) = history(seed, fuse, skipped)
                .map_err(|fault| format!("seed {seed}, fuse {fuse}: {fault}"))?;
            all.extend(sites);
            if outlived {
                break;
            }
        }
    }
    Ok(all)
}

const SEEDS: u64 = 25;

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_power_cut_at_any_step_loses_nothing_revives_nothing_and_splits_no_batch() {
    histories(SEEDS, None).unwrap();
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn the_check_fails_without_any_one_sync() {
    let sites = histories(SEEDS, None).unwrap();
    let unmissed: Vec<_> =
        sites.iter().filter(|&&site| histories(SEEDS, Some(site)).is_ok()).collect();
    assert!(
        unmissed.is_empty() && sites.len() >= 6,
        "of {sites:?}, these were not missed: {unmissed:?}"
    );
}

#[test]
fn a_full_disk_lets_the_journal_open_and_discard() {
    let folder = SimulatedFolder::new(0);
    let journal = open(&folder).unwrap();
    let lsns: Vec<_> = (0..20).map(|_| journal.append(0, &[1; 400]).unwrap()).collect();
    journal.sync().unwrap();
    folder.directory().is_full = true;
    assert_eq!(journal.append(0, &[2; 1000]).unwrap_err().code(), Code::OUT_OF_SPACE);
    assert_eq!(journal.cut_from(lsns[19]).unwrap_err().code(), Code::OUT_OF_SPACE);
    journal.discard_before(lsns[8]).unwrap();
    drop(journal);
    let journal = open(&folder).unwrap();
    journal.discard_before(lsns[16]).unwrap();
    assert_eq!((read(&folder, true).unwrap().len(), folder.directory().names.len()), (4, 2));
    folder.directory().is_full = false;
    assert!(journal.append(0, &[2; 1000]).unwrap() > lsns[19]);
}
