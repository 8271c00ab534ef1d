//! A disk in memory that fails on request and, in a power cut, keeps any of its unsynced sectors.

use std::io::{self, ErrorKind};
use std::sync::{Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use crate::log::disk::Disk;

const SECTOR: usize = 512;

#[derive(Clone, Debug)]
enum Change {
    Sector(usize, Vec<u8>),
    Len(usize),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Sector(at, bytes) => overwrite(file, *at, bytes),
            Self::Len(len) => file.resize(*len, 0),
        }
    }
}

fn overwrite(file: &mut Vec<u8>, at: usize, bytes: &[u8]) {
    file.resize(file.len().max(at + bytes.len()), 0);
    file[at..at + bytes.len()].copy_from_slice(bytes);
}

#[derive(Debug, Default)]
pub(super) struct Machine {
    /// What reads see.
    pub(super) cache: Vec<u8>,
    /// What is sure to survive, provided that `named`.
    pub(super) device: Vec<u8>,
    pending: Vec<Change>,
    pub(super) named: bool,
    rng: fastrand::Rng,
    /// After this many more calls that change anything, they all fail.
    pub(super) calls_left: Option<usize>,
    pub(super) capacity: Option<usize>,
    pub(super) short_writes: bool,
    pub(super) fail_next_sync: bool,
    pub(super) sync_time: Duration,
    pub(super) syncs: usize,
    /// Planted bugs: the call succeeds and does nothing.
    pub(super) skip_sync: bool,
    pub(super) skip_directory: bool,
}

impl Machine {
    fn call(&mut self) -> io::Result<()> {
        match &mut self.calls_left {
            Some(0) => return Err(io::Error::other("the machine is down")),
            Some(left) => *left -= 1,
            None => {}
        }
        Ok(())
    }

    /// Some of the unsynced changes reach the device, in any order.
    pub(super) fn cut_power(&mut self) {
        self.rng.shuffle(&mut self.pending);
        let kept = self.rng.usize(..=self.pending.len());
        self.pending.drain(..).take(kept).for_each(|change| change.apply(&mut self.device));
        if !self.named {
            self.device.clear();
        }
        self.cache.clone_from(&self.device);
    }
}

#[derive(Debug)]
pub(super) struct Simulated(Mutex<Machine>);

impl Simulated {
    pub(super) fn new(seed: u64) -> Self {
        Self(Mutex::new(Machine { rng: fastrand::Rng::with_seed(seed), ..Machine::default() }))
    }

    pub(super) fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap()
    }
}

impl Disk for Simulated {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.machine().cache.get(offset as usize..).unwrap_or(&[]), buffer)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let (machine, at) = (&mut *self.machine(), offset as usize);
        machine.call()?;
        let mut len = bytes.len().min(machine.capacity.unwrap_or(usize::MAX).saturating_sub(at));
        if len == 0 {
            return Err(ErrorKind::StorageFull.into());
        }
        if machine.short_writes {
            len = machine.rng.usize(..=len);
            if len == 0 {
                return Err(ErrorKind::Interrupted.into());
            }
        }
        overwrite(&mut machine.cache, at, &bytes[..len]);
        for start in (at / SECTOR * SECTOR..at + len).step_by(SECTOR) {
            let sector = &machine.cache[start..machine.cache.len().min(start + SECTOR)];
            machine.pending.push(Change::Sector(start, sector.to_vec()));
        }
        Ok(len)
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.machine().cache.len() as u64)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut machine = self.machine();
        machine.call()?;
        machine.cache.resize(len as usize, 0);
        machine.pending.push(Change::Len(len as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        // What is written while the sync runs is not covered by it.
        let (covered, time) = {
            let machine = self.machine();
            (machine.pending.len(), machine.sync_time)
        };
        thread::sleep(time);
        let machine = &mut *self.machine();
        machine.call()?;
        machine.syncs += 1;
        if std::mem::take(&mut machine.fail_next_sync) {
            // As on Linux: the pages stay readable, and no later sync writes them.
            machine.pending.retain(|change| matches!(change, Change::Len(_)));
            return Err(io::Error::other("the device refused"));
        }
        if !machine.skip_sync {
            machine.pending.drain(..covered).for_each(|change| change.apply(&mut machine.device));
        }
        Ok(())
    }

    fn sync_directory(&self) -> io::Result<()> {
        let mut machine = self.machine();
        machine.call()?;
        machine.named |= !machine.skip_directory;
        Ok(())
    }
}
