//! What a map does with the things that it unlinks.
//!
//! They go to three lists, so that a lookup which helps with a resize runs no destructor of the
//! user's, and keeps no table to itself:
//!
//! | List | Holds | Retired by | Kept |
//! |---|---|---|---|
//! | `entries` | keys and values | writers | by each writer |
//! | `groups` | groups | anybody | by each thread |
//! | `rare` | tables and censuses | anybody | in common, so that any writer goes on freeing a table |

use std::cell::Cell;
use std::ptr::{self, NonNull};

use waitless_reclaim::hp::Retired;
use waitless_reclaim::hp::parts::{Item, Limits, List, Reminder};
use waitless_reclaim::sync::{AtomicPtr, Ordering};
use waitless_reclaim::thread::Thread;

use super::entry::Entry;
use super::fresh::Fresh;
use super::held::{Held, Lent};
use crate::line_table::layout::group::{self, Member};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::table::TableRef;
use crate::line_table::layout::word::Word;
use crate::line_table::{Author, RawMap};
use crate::memory::get_or_install;

/// How many bytes of entries and of groups the smallest map keeps for each busy writer.
const LEAST_ROOM: (usize, usize) = (6 << 10, 2 << 10);
/// The most bytes of entries that any map keeps for one.
const MOST_ROOM: usize = 1 << 20;

waitless_reclaim::local! {
    /// The address of an entry that this thread's write has just found overdue. A
    /// stale one costs only a look.
    static OVERDUE: Cell<usize> = Cell::new(0);
}

/// A list that is made on first use, which in a map that stays small never comes.
#[derive(Default)]
pub(crate) struct Rare(AtomicPtr<List<Retired>>);

impl Rare {
    #[inline]
    pub(crate) fn get(&self) -> Option<&List<Retired>> {
        // ORDERING: Acquire pairs with the Release in `memory::install`.
        // SAFETY: it lasts as long as we do.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    fn get_or_make(&self) -> &List<Retired> {
        let make = || Box::into_raw(Box::new(List::sparse()));
        // SAFETY: one that lost the race was never shared, and the winner lasts as long as we do.
        unsafe { &*get_or_install(&self.0, make, |lost| drop(Box::from_raw(lost))) }
    }
}

impl Drop for Rare {
    fn drop(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let list = NonNull::new(self.0.swap(ptr::null_mut(), Ordering::Relaxed));
        // SAFETY: it was boxed, and nothing borrows it any more.
        drop(list.map(|list| unsafe { Box::from_raw(list.as_ptr()) }));
    }
}

impl<K, V> RawMap<K, V> {
    /// An unlinked entry, in the memory of an old one if any is free.
    #[inline(always)]
    pub(crate) fn fresh(
        &self,
        author: &Author<'_, K, V>,
        hash: ShortHash,
        key: K,
        value: Option<V>,
    ) -> Fresh<K, V> {
        // SAFETY: the list owns each entry that it offers.
        let fits = |old: &Entry<K, V>| unsafe { old.is_whole() };
        // SAFETY: it is whole, and now ours alone.
        let empty = |old: &Entry<K, V>| unsafe { old.empty() };
        // SAFETY: `fits` only reads the entry.
        let old = unsafe { author.list.recycle(std::mem::needs_drop::<(K, V)>(), fits, empty) };
        if let Some(old) = old {
            // SAFETY: it has been emptied.
            return unsafe { Fresh::reusing(old, hash, key, value) };
        }
        // The allocator takes about as long as the line does to arrive.
        self.prefetch_line(author.me, hash);
        Fresh::new(hash, key, value)
    }

    #[inline(always)]
    pub(crate) fn as_author<R>(&self, work: impl FnOnce(&Author<'_, K, V>) -> R) -> R {
        Thread::with(
            #[inline(always)]
            |me| work(&self.author(me)),
        )
    }

    #[inline(always)]
    pub(crate) fn author<'a>(&'a self, me: &'a Thread) -> Author<'a, K, V> {
        Author { me, list: self.entries.writer(me) }
    }

    /// A larger map may keep more, and so needs fewer barriers.
    pub(crate) fn entry_limits(lines: usize) -> Limits {
        let room = lines.saturating_mul(2 * (size_of::<(K, V)>() + 64)).min(MOST_ROOM);
        Limits::of::<(u64, K, V)>(room.max(LEAST_ROOM.0))
    }

    /// Whether anybody could tell when an entry is freed.
    const IS_MISSED: bool = std::mem::needs_drop::<(K, V)>() || size_of::<(K, V)>() > 256;

    /// # Safety
    ///
    /// The caller's own exchange must have unlinked `old` from `table`.
    #[inline(always)]
    pub(crate) unsafe fn retire_entry(
        author: &Author<'_, K, V>,
        table: TableRef<'_>,
        old: Entry<K, V>,
    ) {
        // SAFETY: the caller's promise. The map's own list outlives every reader.
        let is_overdue =
            unsafe { author.list.retire(old, move || Self::entry_limits(table.lines())) };
        if is_overdue && Self::IS_MISSED {
            OVERDUE.with(|overdue| overdue.set(old.extent().0));
        }
    }

    /// Lends the entry that this thread's write has just taken out. If the thread writes rarely, the end
    /// of the loan frees it.
    #[inline(always)]
    pub(crate) fn lend_old(&self, old: Held<K, V>) -> Lent<K, V> {
        self.remind(old.lend())
    }

    /// [`lend_old`](Self::lend_old), for an entry that has been lent.
    #[inline(always)]
    pub(crate) fn remind(&self, old: Lent<K, V>) -> Lent<K, V> {
        let start = old.entry().extent().0;
        if Self::IS_MISSED && OVERDUE.with(Cell::get) == start {
            std::hint::cold_path();
            OVERDUE.with(|overdue| overdue.set(0));
            // The keys and values may not be `Send`, though a part of one has gone to another thread.
            let free = move |is_writer| {
                if is_writer {
                    Thread::with(|me| self.entries.visitor(me).free_overdue(start));
                }
            };
            // SAFETY: a loan ends before its map does, and one write takes an entry out.
            unsafe { old.hold().remind(Reminder::new(free)) };
        }
        old
    }

    /// # Safety
    ///
    /// The caller's own exchange must have unlinked `group` from `table`.
    pub(crate) unsafe fn retire_group(&self, me: &Thread, table: TableRef<'_>, group: Word) {
        let limits = || Limits::of::<[Member; 4]>(LEAST_ROOM.1 + 64 * table.lines());
        // SAFETY: the caller's promise. The map's own list outlives every reader.
        unsafe { self.groups.visitor(me).retire(group::retired(group), limits) };
    }

    /// # Safety
    ///
    /// The caller's own exchange must have unlinked it from this map.
    pub(crate) unsafe fn retire_rare(&self, me: &Thread, object: Retired) {
        // SAFETY: the caller's promise. The map's own list outlives every reader.
        unsafe { self.rare.get_or_make().visitor(me).retire(object, || Limits::NONE) };
    }

    /// Brings the table to the size that its entries need, and frees all that nothing holds.
    pub(crate) fn reclaim(&self) {
        self.finish_resizing();
        self.entries.reclaim();
        self.groups.reclaim();
        self.rare.get().into_iter().for_each(List::reclaim);
    }
}
