//! The half of an iteration that runs ahead, and notes which fingerprints each line has.
//!
//! People remove keys in the order that they meet them. That empties a run of lines, and a table
//! shrinks by folding one half onto the other, so the rest are no more crowded than they were. A walk
//! starts at a place that every removal moves, so it seldom has to cross such a run.

use std::ops::Range;
use std::ptr;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync;

use super::notes::{CROWD, ENOUGH, Notes};
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::keyed::locate::{Lost, retry};
use crate::line_table::layout::group::{self, Member};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::Line;
use crate::line_table::layout::table::TableRef;
use crate::line_table::layout::word::Word;

/// It runs again when this many notes are left, whose lookups give the next entries time to arrive.
const LEAD: usize = 16;
/// Enough for most groups: their length, and three members.
const GROUP_BYTES: usize = 56;
/// How many lines ahead what an overflow points to is fetched. Lines are fetched twice as far ahead.
const LINES_AHEAD: usize = 16;

/// The order of a walk. It is the same for as long as the map does not change.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    /// There are 2^`bits` regions.
    pub(crate) bits: u8,
    pub(super) mask: usize,
    start: u32,
}

impl Route {
    pub(crate) fn of<K, V>(map: &RawMap<K, V>) -> Self {
        let (bits, totals) = map.settle_size();
        let scattered = (totals.removals as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self { bits, mask: (1 << bits) - 1, start: (scattered >> (64 - bits)) as u32 }
    }

    #[inline(always)]
    fn region(self, turn: usize) -> u32 {
        ((turn + self.start as usize) & self.mask) as u32
    }
}

/// The regions that have not been noted yet.
pub(super) struct Scout {
    pub(super) route: Route,
    turns: Range<usize>,
    /// The next run stops once there are more notes than this. It starts low: a caller may want only one entry.
    reach: usize,
}

impl Scout {
    pub(super) fn new(route: Route, turns: Range<usize>) -> Self {
        Self { route, turns, reach: 0 }
    }

    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.turns.is_empty()
    }

    /// It is time to run again when no more than this many notes are left. That is never more than the
    /// next run's reach, so each run gets further.
    #[inline]
    pub(super) fn lead(&self) -> usize {
        if self.is_done() { 0 } else { LEAD.min(self.reach / 3) }
    }

    /// Notes at least one more region, if there is one and `notes` has no more than the [lead](Self::lead).
    #[inline(never)]
    pub(super) fn run<K, V>(&mut self, map: &RawMap<K, V>, notes: &mut Notes) {
        let enough = self.reach;
        self.reach = ENOUGH.min(4 * enough + 2);
        notes.rewind();
        debug_assert!(notes.len() <= enough, "it runs only when it is due");
        if let Ok((root, mut hazard)) = map.pin_root()
            && let table = root.table()
            && !table.is_resizing()
            && table.mask <= self.route.mask
        {
            let (route, mut turns) = (self.route, self.turns.clone());
            while notes.len() <= enough && !turns.is_empty() {
                let region = route.region(turns.start);
                // SAFETY: it has been the root.
                let line = unsafe { line_among_fetches(table, region) };
                if map.note_line(notes, region, line, &mut hazard).is_err() {
                    break;
                }
                turns.start += 1;
            }
            self.turns = turns;
        }
        if notes.len() <= enough
            && let Some(turn) = self.turns.next()
        {
            self.note_anywhere(map, notes, self.route.region(turn));
        }
    }

    /// During a resize it reads the new table, so that the order is what it will be afterwards.
    #[cold]
    fn note_anywhere<K, V>(&self, map: &RawMap<K, V>, notes: &mut Notes, region: u32) {
        let noted = retry(|_| {
            let hash = ShortHash::in_line(region);
            let (pinned, mut hazard) = map.locate_newest(hash)?;
            // SAFETY: that line has been in charge.
            let line = unsafe { pinned.table().line_of(hash) };
            let covers_region = pinned.table().mask <= self.route.mask;
            covers_region.then(|| map.note_line(notes, region, line, &mut hazard)).transpose()
        });
        if noted.flatten().is_none() {
            notes.add_whole(region);
        }
        map.advance();
    }
}

/// The line of `region`. It also starts to fetch what noting later lines will read.
///
/// # Safety
///
/// `table` must have been the root.
#[inline(always)]
unsafe fn line_among_fetches(table: TableRef<'_>, region: u32) -> &Line {
    let mask = table.mask;
    // SAFETY: the mask keeps it in the table; the caller's promise.
    let line = |ahead| unsafe { table.line((region as usize + ahead) & mask) };
    let this = line(0);
    if !sync::UNDER_TEST {
        sync::prefetch(ptr::from_ref(line(2 * LINES_AHEAD)).cast());
        line(LINES_AHEAD).overflow().load().prefetch(GROUP_BYTES, this);
    }
    this
}

impl<K, V> RawMap<K, V> {
    /// Notes each fingerprint that has a key in `line` throughout, once. The overflow is read last:
    /// if that is not frozen, the line was in charge all along.
    #[inline(always)]
    fn note_line(
        &self,
        notes: &mut Notes,
        region: u32,
        line: &Line,
        hazard: &mut Hazard,
    ) -> Result<(), Lost> {
        let fetch = |word: Word| word.prefetch(Entry::<K, V>::BYTES, line);
        let mut draft = notes.draft(region, line, fetch);
        let word = self.protect(line.overflow(), hazard)?;
        if word.is_entry() {
            // SAFETY: the hazard protects it.
            draft.add(Member { hash: unsafe { Entry::<K, V>::new(word).hash() }, entry: word });
        } else if word.is_group() {
            // SAFETY: the hazard protects it.
            let members = unsafe { group::members(word) };
            if members.len() > CROWD {
                notes.add_whole(region);
                return Ok(());
            }
            for &member in members {
                fetch(member.entry);
                draft.add(member);
            }
        }
        draft.keep();
        Ok(())
    }
}
