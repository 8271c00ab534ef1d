//! Finding the line and the slot that are in charge of a hash.
//!
//! Every function here makes one bounded attempt. [`Lost`] means that some other operation made
//! progress meanwhile.

use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync::Ordering;

use super::RawMap;
use super::entry::ShortHash;
use super::line::{Control, Line};
use super::table::{self, Table, TableRef};
use super::word::{Kind, Slot, Word};

/// The attempt lost a race, and had no effect.
#[derive(Debug)]
pub(super) struct Lost;

/// A table and the hazard that protects it.
pub(super) struct Pinned {
    table: NonNull<Table>,
    _hazard: Hazard,
}

impl Pinned {
    #[inline(always)]
    pub(super) fn table(&self) -> TableRef<'_> {
        // SAFETY: the hazard protects it.
        unsafe { TableRef::new(self.table) }
    }
}

/// A line that was not frozen when `control` was read.
pub(super) struct Located {
    pub(super) pinned: Pinned,
    line: NonNull<Line>,
    pub(super) control: Control,
}

impl Located {
    #[inline(always)]
    pub(super) fn line(&self) -> &Line {
        // SAFETY: the table is pinned.
        unsafe { self.line.as_ref() }
    }

    /// The slot of `hash`, after binding one if need be. Each failed exchange means that another
    /// slot was bound, so there are at most seven.
    #[inline(always)]
    pub(super) fn bind(&self, hash: ShortHash) -> Result<&Slot, Lost> {
        let (mut control, fingerprint) = (self.control, hash.fingerprint());
        loop {
            if let Some(index) = control.slot_of(fingerprint) {
                return Ok(self.line().slot(index));
            }
            if control.is_frozen() {
                return Err(Lost);
            }
            let bound = control.with(fingerprint);
            control = self.line().exchange(control, bound).err().unwrap_or(bound);
        }
    }

    /// The slot of `hash`. `None` means that no key with this hash was in the map.
    #[inline(always)]
    pub(super) fn slot(&self, hash: ShortHash) -> Option<&Slot> {
        self.control.slot_of(hash.fingerprint()).map(|index| self.line().slot(index))
    }
}

impl<K, V> RawMap<K, V> {
    #[inline(always)]
    pub(super) fn load_root(&self) -> *mut Table {
        // ORDERING: SeqCst pairs with the exchanges in `table::offer` and `finish`.
        self.root.load(Ordering::SeqCst)
    }

    /// The root, or `None` if there has never been an entry.
    #[inline(always)]
    pub(super) fn pin_root(&self) -> Result<Option<Pinned>, Lost> {
        let Some(seen) = NonNull::new(self.load_root()) else { return Ok(None) };
        self.confirm_root(seen, Hazard::publishing(seen)).map(Some)
    }

    /// Pins `seen`, which `hazard` has published, if it is still the root.
    #[inline(always)]
    pub(super) fn confirm_root(
        &self,
        seen: NonNull<Table>,
        hazard: Hazard,
    ) -> Result<Pinned, Lost> {
        let table = NonNull::new(self.load_root()).filter(|&now| now == seen).ok_or(Lost)?;
        Ok(Pinned { table, _hazard: hazard })
    }

    /// The table that takes over from `old`, if there is one. It is retired only after `old`, so it
    /// is enough that `old` is still the root.
    #[inline]
    pub(super) fn pin_next(&self, old: TableRef<'_>) -> Result<Option<Pinned>, Lost> {
        // ORDERING: SeqCst pairs with the exchange in `table::offer`.
        let Some(table) = NonNull::new(old.next.load(Ordering::SeqCst)) else { return Ok(None) };
        let pinned = Pinned { table, _hazard: Hazard::publishing(table) };
        if self.load_root() == old.as_ptr() { Ok(Some(pinned)) } else { Err(Lost) }
    }

    /// Makes the first table, if there is none.
    #[inline(always)]
    pub(super) fn prepare(&self) {
        #[cold]
        fn first_table<K, V>(map: &RawMap<K, V>) {
            let fresh = Table::filled(map.least_bits).and_then(NonNull::new);
            let fresh = fresh.unwrap_or_else(|| {
                std::alloc::handle_alloc_error(std::alloc::Layout::new::<Line>())
            });
            // SAFETY: it is ours alone.
            unsafe { table::offer(&map.root, fresh) };
        }

        if self.load_root().is_null() {
            first_table(self);
        }
    }

    /// The line in charge of `hash`, or `None` if there is no table.
    #[inline(always)]
    pub(super) fn locate(&self, hash: ShortHash) -> Result<Option<Located>, Lost> {
        let Some(pinned) = self.pin_root()? else { return Ok(None) };
        // SAFETY: it has been the root.
        let line = unsafe { pinned.table().line_of(hash) };
        let (control, line) = (line.control(), NonNull::from(line));
        if control.is_frozen() {
            self.follow(&pinned, hash).map(Some)
        } else {
            Ok(Some(Located { pinned, line, control }))
        }
    }

    /// Finishes moving the frozen line of `hash`, and gives the line that has taken over.
    #[cold]
    fn follow(&self, old: &Pinned, hash: ShortHash) -> Result<Located, Lost> {
        let pinned = self.pin_next(old.table())?.ok_or(Lost)?;
        self.move_line(old.table(), pinned.table(), hash);
        // SAFETY: the line has just been moved into.
        let line = unsafe { pinned.table().line_of(hash) };
        let (control, line) = (line.control(), NonNull::from(line));
        if control.is_frozen() { Err(Lost) } else { Ok(Located { pinned, line, control }) }
    }

    /// What `slot` holds: nothing, an entry or a group. A proposal is resolved first, at the cost of
    /// the attempt.
    #[inline(always)]
    pub(super) fn settled(&self, slot: &Slot) -> Result<Word, Lost> {
        let word = slot.load();
        if matches!(word.kind(), Kind::Proposal) {
            self.resolve(slot, word.thawed());
            return Err(Lost);
        }
        if word.is_frozen() { Err(Lost) } else { Ok(word) }
    }
}
