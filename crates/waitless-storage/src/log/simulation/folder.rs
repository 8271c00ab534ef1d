//! A folder of simulated disks. A power cut keeps any of the creations and removals since its last sync,
//! in any order.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::panic::Location;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::disk::Simulated;
use crate::error::{Error, Result};
use crate::log::disk::Disk;
use crate::log::journal::folder::{Folder, Mode};

type Files = BTreeMap<String, Arc<Simulated>>;
/// The place in the source from which a sync is asked for.
pub(super) type Site = (&'static str, u32);

#[derive(Debug, Default)]
pub(super) struct Directory {
    /// What opening sees, and what is sure to survive.
    pub(super) names: Files,
    durable: Files,
    /// A name, and the file that it was given or else its removal.
    pending: Vec<(String, Option<Arc<Simulated>>)>,
    rng: fastrand::Rng,
    /// After this many more calls that change anything, they all fail.
    pub(super) calls_left: Option<usize>,
    pub(super) short_writes: bool,
    /// No file can grow.
    pub(super) is_full: bool,
    /// Each caller that has asked for a sync, and a planted bug: one whose syncs do nothing.
    pub(super) sites: BTreeSet<Site>,
    pub(super) skipped: Option<Site>,
}

impl Directory {
    fn call(&mut self) -> io::Result<()> {
        let left = self
            .calls_left
            .map(|left| left.checked_sub(1).ok_or(io::Error::other("the machine is down")));
        left.transpose().map(|left| self.calls_left = left)
    }

    /// Whether to carry out this sync.
    fn sync_from(&mut self, caller: &Location<'static>) -> io::Result<bool> {
        let site = (caller.file(), caller.line());
        self.sites.insert(site);
        self.call().map(|()| self.skipped != Some(site))
    }

    fn change(&mut self, name: &str, file: Option<Arc<Simulated>>) -> io::Result<()> {
        self.call()?;
        apply(&mut self.names, (name.into(), file.clone()));
        self.pending.push((name.into(), file));
        Ok(())
    }

    pub(super) fn cut_power(&mut self) {
        self.rng.shuffle(&mut self.pending);
        let kept = self.rng.usize(..=self.pending.len());
        self.pending.drain(..).take(kept).for_each(|change| apply(&mut self.durable, change));
        self.durable.values().for_each(|file| file.machine().cut_power());
        self.names.clone_from(&self.durable);
    }
}

fn apply(files: &mut Files, (name, file): (String, Option<Arc<Simulated>>)) {
    match file {
        Some(file) => files.insert(name, file),
        None => files.remove(&name),
    };
}

#[derive(Clone, Debug)]
pub(super) struct SimulatedFolder(Arc<Mutex<Directory>>);

impl SimulatedFolder {
    pub(super) fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Directory {
            rng: fastrand::Rng::with_seed(seed),
            ..Directory::default()
        })))
    }

    pub(super) fn directory(&self) -> MutexGuard<'_, Directory> {
        self.0.lock().unwrap()
    }
}

impl Folder for SimulatedFolder {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn open(&self, name: &str, mode: Mode) -> Result<Arc<dyn Disk>> {
        let failed = |error| Error::io(error, "cannot open the log", &self.path_of(name));
        let mut directory = self.directory();
        if !directory.names.contains_key(name) && matches!(mode, Mode::Create | Mode::Lock) {
            let file = Simulated::new(directory.rng.u64(..));
            file.machine().named = true;
            directory.change(name, Some(Arc::new(file))).map_err(failed)?;
        }
        let file =
            directory.names.get(name).cloned().ok_or_else(|| failed(ErrorKind::NotFound.into()))?;
        drop(directory);
        let file = InFolder(file, self.clone());
        if mode == Mode::Create && file.len()? > 0 {
            file.set_len(0)?;
        }
        Ok(Arc::new(file))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.directory().names.keys().cloned().collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.directory().change(name, None)
    }
}

#[derive(Debug)]
struct InFolder(Arc<Simulated>, SimulatedFolder);

impl Disk for InFolder {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let (mut directory, mut machine) = (self.1.directory(), self.0.machine());
        directory.call()?;
        machine.short_writes = directory.short_writes;
        machine.capacity = directory.is_full.then_some(machine.cache.len());
        drop(machine);
        self.0.write_at(bytes, offset)
    }

    fn len(&self) -> io::Result<u64> {
        self.0.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.1.directory().call()?;
        self.0.set_len(len)
    }

    #[track_caller]
    fn sync(&self) -> io::Result<()> {
        if self.1.directory().sync_from(Location::caller())? { self.0.sync() } else { Ok(()) }
    }

    #[track_caller]
    fn sync_directory(&self) -> io::Result<()> {
        let directory = &mut *self.1.directory();
        if directory.sync_from(Location::caller())? {
            directory.pending.drain(..).for_each(|change| apply(&mut directory.durable, change));
        }
        Ok(())
    }
}
