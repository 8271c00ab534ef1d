//! Finding the table that is in charge of a hash.
//!
//! Every function here makes one bounded attempt. [`Lost`] means that some other operation got in
//! the way.

use std::ptr::NonNull;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync::{self, Ordering};
use waitless_reclaim::thread::Thread;

use crate::line_table::RawMap;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::Line;
use crate::line_table::layout::table::{self, Table, TableRef};

/// How many attempts follow the [quick](super::quick) one, before an operation asks for help.
const RETRIES: usize = if cfg!(waitless_loom) { 1 } else { 3 };

/// The attempt lost a race, and had no effect.
#[derive(Debug)]
pub(crate) struct Lost;

/// Calls `attempt` a few times, and tells it whether it is the first.
#[inline(always)]
pub(crate) fn retry<R>(mut attempt: impl FnMut(bool) -> Result<R, Lost>) -> Option<R> {
    let retries = if sync::slow_path_is_forced() { 0 } else { RETRIES };
    (0..retries).find_map(|turn| attempt(turn == 0).ok())
}

/// A table and the hazard that protects it.
pub(crate) struct Pinned {
    table: NonNull<Table>,
    _hazard: Hazard,
}

impl Pinned {
    #[inline(always)]
    pub(crate) fn table(&self) -> TableRef<'_> {
        // SAFETY: the hazard protects it.
        unsafe { TableRef::new(self.table) }
    }
}

impl<K, V> RawMap<K, V> {
    #[inline(always)]
    pub(crate) fn load_root(&self) -> *mut Table {
        // ORDERING: SeqCst pairs with the exchanges in `table::offer` and `advance`.
        self.root.load(Ordering::SeqCst)
    }

    /// Whether there has never been an entry. Attempts are lost until there is a table.
    #[inline(always)]
    pub(crate) fn is_bare(&self) -> bool {
        self.load_root().is_null()
    }

    /// The root, and a spare hazard for what is found in it.
    #[inline(always)]
    pub(crate) fn pin_root(&self) -> Result<(Pinned, Hazard), Lost> {
        let seen = NonNull::new(self.load_root()).ok_or(Lost)?;
        let (hazard, spare) = Hazard::publishing_with_spare(seen);
        Ok((self.confirm_root(seen, hazard)?, spare))
    }

    /// The root, unless a hazard on it would take a search.
    #[inline(always)]
    pub(crate) fn pin_root_quickly(&self, me: &Thread) -> Result<Pinned, Lost> {
        let seen = NonNull::new(self.load_root()).ok_or(Lost)?;
        self.confirm_root(seen, Hazard::try_brief(me, 0, seen).ok_or(Lost)?)
    }

    #[inline(always)]
    fn confirm_root(&self, seen: NonNull<Table>, hazard: Hazard) -> Result<Pinned, Lost> {
        let table = NonNull::new(self.load_root()).filter(|&now| now == seen).ok_or(Lost)?;
        Ok(Pinned { table, _hazard: hazard })
    }

    /// The table that takes over from `old`, if there is one. It is retired only after `old`, so it
    /// is enough that `old` is still the root.
    #[inline]
    pub(crate) fn pin_next(&self, old: TableRef<'_>) -> Result<Option<Pinned>, Lost> {
        // ORDERING: SeqCst pairs with the exchange in `table::offer`.
        let Some(table) = NonNull::new(old.next.load(Ordering::SeqCst)) else { return Ok(None) };
        let pinned = Pinned { table, _hazard: Hazard::publishing(table) };
        if self.load_root() == old.as_ptr() { Ok(Some(pinned)) } else { Err(Lost) }
    }

    /// How many bits the newest table has.
    pub(crate) fn newest_bits(&self) -> Result<u8, Lost> {
        let (root, _) = self.pin_root()?;
        Ok(self.pin_next(root.table())?.as_ref().unwrap_or(&root).table().bits())
    }

    /// Makes the first table, if there is none.
    #[inline(always)]
    pub(crate) fn prepare(&self) {
        #[cold]
        fn first_table<K, V>(map: &RawMap<K, V>) {
            let fresh = Table::filled(1).and_then(NonNull::new);
            let fresh = fresh.unwrap_or_else(|| {
                std::alloc::handle_alloc_error(std::alloc::Layout::new::<Line>())
            });
            // SAFETY: it is ours alone.
            unsafe { table::offer(&map.root, fresh) };
        }

        if self.is_bare() {
            first_table(self);
        }
    }

    /// A table in which the line of `hash` has been in charge, and a spare hazard. The line still is,
    /// for any slot that is found not to be frozen.
    #[inline(always)]
    pub(crate) fn locate(&self, hash: ShortHash) -> Result<(Pinned, Hazard), Lost> {
        let (root, spare) = self.pin_root()?;
        // SAFETY: it has been the root.
        let is_frozen = || unsafe { root.table().line_of(hash) }.control().is_frozen();
        if root.table().is_resizing() && is_frozen() {
            return Ok((self.follow(root, hash)?, spare));
        }
        Ok((root, spare))
    }

    /// [`locate`](Self::locate) in the newest table, after moving the line there if need be.
    pub(crate) fn locate_newest(&self, hash: ShortHash) -> Result<(Pinned, Hazard), Lost> {
        let (root, spare) = self.pin_root()?;
        Ok((if root.table().is_resizing() { self.follow(root, hash)? } else { root }, spare))
    }

    /// Moves the line of `hash` out of `old`, and gives the table that has taken it over.
    #[cold]
    fn follow(&self, old: Pinned, hash: ShortHash) -> Result<Pinned, Lost> {
        let new = self.pin_next(old.table())?.ok_or(Lost)?;
        self.move_line(old.table(), new.table(), hash);
        Ok(new)
    }
}
