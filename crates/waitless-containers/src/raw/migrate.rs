//! Moving entries from the root to the table that takes over, a unit at a time.
//!
//! A unit is one old line when the table grows, and two when it shrinks. Any number of threads may
//! move the same unit, and none waits for another: they freeze the same slots, so they work out the
//! same new lines, and each word of those can be filled only once. Nobody uses the new lines until
//! the unit is marked as moved.

use smallvec::SmallVec;
use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync::{self, Ordering};
use waitless_reclaim::thread::Thread;

use super::RawMap;
use super::entry::{Entry, ShortHash};
use super::group::{self, Member};
use super::line::{Control, Line, SLOTS, SlotIndex};
use super::table::TableRef;
use super::word::{Kind, Word};

/// How many units an operation moves, beyond its own.
const SHARE: usize = if cfg!(waitless_loom) { 1 } else { 4 };
/// How many units an operation checks, once all have been handed out.
const CHECK: usize = 64;

type Members = SmallVec<[Member; 16]>;

/// A pair of tables, and how their lines correspond.
#[derive(Clone, Copy)]
pub(super) struct Move<'a> {
    old: TableRef<'a>,
    new: TableRef<'a>,
    /// The bits of a unit's number: those of the smaller table.
    bits: u8,
}

impl<'a> Move<'a> {
    /// `old` has been the root, and `new` is its successor.
    pub(super) fn new(old: TableRef<'a>, new: TableRef<'a>) -> Self {
        Self { old, new, bits: old.bits().min(new.bits()) }
    }

    fn old_lines(self, unit: usize) -> impl Iterator<Item = &'a Line> + Clone {
        let spread = self.old.bits() - self.bits;
        // SAFETY: inside a table that has been the root.
        (unit << spread..(unit + 1) << spread).map(move |index| unsafe { self.old.line(index) })
    }

    /// The line that carries the unit's mark.
    fn head(self, unit: usize) -> &'a Line {
        // SAFETY: inside a table that has been the root.
        unsafe { self.old.line(unit << (self.old.bits() - self.bits)) }
    }

    fn has_moved(self, unit: usize) -> bool {
        self.head(unit).control().is_moved()
    }

    /// Whether old line `index` has moved.
    pub(super) fn line_has_moved(self, index: usize) -> bool {
        self.has_moved(index >> (self.old.bits() - self.bits))
    }
}

impl<K, V> RawMap<K, V> {
    /// Makes sure that the line of `hash` has moved from `old` to `new`.
    pub(super) fn move_line(&self, old: TableRef<'_>, new: TableRef<'_>, hash: ShortHash) {
        let tables = Move::new(old, new);
        self.move_unit(tables, hash.line(64 - u32::from(tables.bits)));
    }

    /// Does one operation's share of a resize, if `used` shows that one is under way.
    #[inline(always)]
    pub(super) fn push_migration(&self, used: TableRef<'_>) {
        // ORDERING: a hint; `advance` looks again.
        if !used.next.load(Ordering::Relaxed).is_null() || self.load_root() != used.as_ptr() {
            self.advance();
        }
    }

    /// Finishes any resize, and any more that the number of entries calls for. It gives up after as
    /// many as could take a table from its largest size to its least, so writers cannot keep it here.
    pub(super) fn finish_resizing(&self) {
        for _ in 0..ShortHash::LINE_BITS {
            let Ok(Some(pinned)) = self.pin_root() else { return };
            let table = pinned.table();
            self.weigh(table);
            // ORDERING: a hint; `advance` looks again.
            if table.next.load(Ordering::Relaxed).is_null() {
                return;
            }
            // Each turn moves or checks some units, or finds that another thread has.
            while self.load_root() == table.as_ptr() {
                self.advance();
            }
        }
    }

    /// Units are handed out once each. Their movers may have stalled, so a second pass then checks
    /// them in order and moves what is left; whoever ends it makes the new table the root.
    #[cold]
    fn advance(&self) {
        let Ok(Some(pinned)) = self.pin_root() else { return };
        let Ok(Some(new)) = self.pin_next(pinned.table()) else { return };
        let tables = Move::new(pinned.table(), new.table());
        let (old, units) = (tables.old, 1_usize << tables.bits);
        // ORDERING: `claimed` only shares out work. `checked` is SeqCst, so that a thread which reads
        // it also sees the marks that it vouches for.
        if old.claimed.load(Ordering::Relaxed) < units {
            let first = old.claimed.fetch_add(SHARE, Ordering::Relaxed);
            (first..units.min(first + SHARE)).for_each(|unit| _ = self.move_unit(tables, unit));
            if first + SHARE < units {
                return;
            }
        }
        let (start, mut left) = (old.checked.load(Ordering::SeqCst), SHARE);
        let mut end = start;
        while end < units.min(start + CHECK) && left > 0 {
            left -= usize::from(self.move_unit(tables, end));
            end += 1;
        }
        // ORDERING: the root's exchange pairs with `load_root`, and passes on all the marks.
        if end < units {
            _ = old.checked.compare_exchange(start, end, Ordering::SeqCst, Ordering::SeqCst);
        } else if self
            .root
            .compare_exchange(old.as_ptr(), tables.new.as_ptr(), Ordering::SeqCst, Ordering::SeqCst)
            .is_ok()
        {
            let retired = old.retired();
            drop(pinned);
            // SAFETY: our exchange unlinked it.
            Thread::with(|me| unsafe { self.retire_rare(me, retired) });
        }
    }

    /// Makes sure that `unit` has moved, and says whether there was anything to do.
    fn move_unit(&self, tables: Move<'_>, unit: usize) -> bool {
        if tables.has_moved(unit) {
            return false;
        }
        let mut words = SmallVec::<[Word; 2 * SLOTS]>::new();
        for line in tables.old_lines(unit) {
            for slot in line.slots(line.freeze()) {
                slot.freeze();
                let mut word = slot.load().thawed();
                if matches!(word.kind(), Kind::Proposal) {
                    self.resolve(slot, word);
                    word = slot.load().thawed();
                }
                sync::prefetch(word.pointer());
                words.extend((!word.is_empty()).then_some(word));
            }
        }
        let Some(mut members) = Self::members_of(&words, || !tables.has_moved(unit)) else {
            return true;
        };
        // The sort is stable, so every mover gets the same order.
        members.sort_by_key(|member| member.hash.line(tables.new.shift));
        // A unit's lines lie in one segment, which must exist even if they stay empty.
        tables.new.make_line(unit << (tables.new.bits() - tables.bits));
        for same_line in
            members.chunk_by(|a, b| a.hash.line(tables.new.shift) == b.hash.line(tables.new.shift))
        {
            // SAFETY: its segment has just been made.
            fill(unsafe { tables.new.line_of(same_line[0].hash) }, same_line);
        }
        let frozen = tables.head(unit).control();
        if !frozen.is_moved() && tables.head(unit).exchange(frozen, frozen.moved()).is_ok() {
            for &word in words.iter().filter(|word| matches!(word.kind(), Kind::Group)) {
                // SAFETY: our mark unlinked it.
                Thread::with(|me| unsafe { self.retire_group(me, tables.old, word) });
            }
        }
        true
    }

    /// The entries in these frozen words, or `None` if another mover has finished. Until then nothing
    /// in them can be retired, so `unmoved` confirms each hazard.
    fn members_of(words: &[Word], unmoved: impl Fn() -> bool) -> Option<Members> {
        let (mut members, mut hazard) = (Members::new(), Hazard::new());
        for &word in words {
            word.publish(&mut hazard);
            if !unmoved() {
                return None;
            }
            // SAFETY: the hazard protects it.
            unsafe {
                match word.kind() {
                    Kind::Group => members.extend_from_slice(group::members(word)),
                    _ => {
                        members.push(Member { hash: Entry::<K, V>::new(word).hash(), entry: word })
                    }
                }
            }
        }
        Some(members)
    }
}

/// Puts `members` in a new line. A word that is already filled was filled by another mover, and
/// never goes back to its first value, so a late mover changes nothing.
fn fill(line: &Line, members: &[Member]) {
    let (mut control, mut counts) = (Control::default(), [0; SLOTS]);
    let mut lone = [Word::UNUSED; SLOTS];
    for member in members {
        let fingerprint = member.hash.fingerprint();
        let index = control.slot_of(fingerprint).map(SlotIndex::get).unwrap_or_else(|| {
            control = control.with(fingerprint);
            control.bound() - 1
        });
        (counts[index], lone[index]) = (counts[index] + 1, member.entry);
    }
    _ = line.exchange(Control::default(), control);
    for (index, slot) in line.slots(control).iter().enumerate() {
        let sharers = members.iter().copied().filter(|member| {
            control.slot_of(member.hash.fingerprint()) == Some(SlotIndex::new(index))
        });
        let word =
            if counts[index] == 1 { lone[index] } else { group::word_for(counts[index], sharers) };
        if slot.exchange(Word::UNUSED, word).is_err() {
            // SAFETY: a new group was never linked.
            unsafe { group::discard(word) };
        }
    }
}
