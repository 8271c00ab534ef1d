//! Counting entries, and the chores that a writer does every few writes.
//!
//! An entry is counted as added before it is linked, and as removed after it is unlinked or has
//! failed to be linked. A sum reads all the removals first. So it has the addition of every removal
//! that it has, and cannot miss an entry that is present throughout.

use waitless_reclaim::hp::parts::Limits;
use waitless_reclaim::sync::{self, AtomicUsize, Ordering};

use crate::line_table::Author;
use crate::line_table::RawMap;
use crate::line_table::layout::table::TableRef;

/// How many writes a thread makes for each piece of an old table that it frees.
const NUDGE_EVERY: usize = if sync::UNDER_TEST { 4 } else { 64 };

/// A number that only the seat's holder uses.
///
/// ORDERING: none is needed; the seat passes it on.
#[derive(Default)]
struct Own(AtomicUsize);

impl Own {
    #[inline(always)]
    fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    #[inline(always)]
    fn set(&self, value: usize) {
        self.0.store(value, Ordering::Relaxed);
    }
}

/// One seat's share of the length. Only its holder writes it, and every count wraps.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Tally {
    adds: AtomicUsize,
    removals: AtomicUsize,
    /// How many writes may pass before the next chores, and then before the next nudge.
    until_chores: Own,
    until_nudge: Own,
    /// The share when this seat last weighed the table, and how far it may move before it must again.
    weighed: Own,
    leeway: Own,
    /// The lines of that table. The leeway says nothing about one of another size.
    lines: Own,
    /// The share at the last nudge.
    nudged: Own,
}

impl Tally {
    #[inline(always)]
    pub(crate) fn adds(&self) -> usize {
        // ORDERING: an addition is published by the exchange that links its entry.
        self.adds.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn removals(&self) -> usize {
        // ORDERING: Acquire pairs with the Release in `count_removals`.
        self.removals.load(Ordering::Acquire)
    }

    /// Runs `link`, which tries to add an entry, and counts that entry beforehand.
    #[inline(always)]
    pub(crate) fn counting<R, E>(&self, link: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        self.count_add();
        link().inspect_err(|_| self.count_removals(1))
    }

    #[inline(always)]
    pub(crate) fn count_add(&self) {
        // ORDERING: see `adds`.
        self.adds.store(self.adds().wrapping_add(1), Ordering::Relaxed);
    }

    #[inline(always)]
    pub(crate) fn count_removals(&self, count: usize) {
        // ORDERING: Release pairs with the Acquire in `removals`, and passes on the additions.
        self.removals.store(self.removals().wrapping_add(count), Ordering::Release);
    }
}

/// The sum of some tallies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) adds: usize,
    pub(crate) removals: usize,
}

impl Totals {
    pub(crate) fn len(self) -> usize {
        self.adds.wrapping_sub(self.removals).cast_signed().max(0).cast_unsigned()
    }
}

impl<K, V> RawMap<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.totals().len()
    }

    #[inline(always)]
    pub(crate) fn count_write(&self, author: &Author<'_, K, V>, table: TableRef<'_>) {
        let until_chores = &author.list.extra().until_chores;
        match until_chores.get().checked_sub(1) {
            Some(left) => until_chores.set(left),
            None => self.do_chores(table),
        }
    }

    /// Adding up the seats reads a cache line of each. So a seat does it only when it has used up its
    /// part of the room that there was, or one entry for every 32 lines if that is more.
    #[cold]
    fn do_chores(&self, table: TableRef<'_>) {
        self.as_author(|Author { me, list }| {
            let tally = list.extra();
            let share = tally.adds().wrapping_sub(tally.removals());
            let mut moved = share.wrapping_sub(tally.weighed.get()).cast_signed().unsigned_abs();
            if tally.lines.get() != table.lines() {
                tally.lines.set(table.lines());
                tally.leeway.set(0);
            }
            let leeway = || tally.leeway.get();
            if moved > leeway() {
                let part = self.weigh(table) / (2 * self.entries.writers().max(1));
                // Others may use up the room meanwhile, so no seat counts on much of it.
                tally.leeway.set(part.clamp(table.lines() / 32, table.lines() / 4 + 4));
                tally.weighed.set(share);
                moved = 0;
            }
            let due = tally.until_nudge.get() == 0;
            let until_nudge = if due { NUDGE_EVERY } else { tally.until_nudge.get() };
            let span = until_nudge.min(leeway() - moved + 1);
            tally.until_chores.set(span - 1);
            tally.until_nudge.set(until_nudge - span);
            if due {
                // A thread that has only added keys since last time has had no occasion to drop any.
                let only_added = share.wrapping_sub(tally.nudged.get()) == NUDGE_EVERY;
                tally.nudged.set(share);
                self.rare.get().inspect(|rare| rare.visitor(me).nudge(Limits::NONE));
                if only_added {
                    list.nudge(Self::entry_limits(table.lines()));
                }
            }
        });
    }
}
