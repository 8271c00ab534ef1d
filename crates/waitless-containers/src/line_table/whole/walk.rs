//! Iteration.
//!
//! A walk cuts the hashes into [regions](Rest), one for each line of the table as it was at the
//! start. It runs a few lines ahead of its caller, notes the fingerprints in each, and starts to
//! fetch their entries. It then looks up each note in turn. A key has one note, so it is met once.
//! Between two calls a walk keeps no table.
//!
//! People remove keys in the order that they meet them. That empties a run of lines, and a table
//! shrinks by folding one half onto the other, so the rest are no more crowded than they were. A walk
//! starts at a place that every removal moves, so it seldom has to cross such a run.

use std::ops::Range;
use std::ptr;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::sync;
use waitless_reclaim::thread::Thread;

use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::held::Held;
use crate::line_table::helping::gather::{Entries, Rest, Scope};
use crate::line_table::keyed::locate::{Lost, retry};
use crate::line_table::keyed::spot::hold_member;
use crate::line_table::layout::group::{self, Member};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::line::{Line, NAMED, SlotIndex};

/// A walk runs ahead whenever it has fewer notes than this, up to three times as many.
const LEAD: u32 = 12;
/// How many notes ahead an entry is fetched.
const AHEAD: u32 = 8;
/// A line whose overflow has more keys than this gets one note for all that it holds.
const CROWD: usize = 16;
const ROOM: usize = (3 * LEAD as usize + NAMED + CROWD).next_power_of_two();

/// The order of a walk. It is the same for as long as the map does not change.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    /// There are 2^`bits` regions.
    pub(crate) bits: u8,
    mask: usize,
    start: u32,
}

impl Route {
    pub(crate) fn of<K, V>(map: &RawMap<K, V>) -> Self {
        let (bits, totals) = map.settle_size();
        let scattered = (totals.removals as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self { bits, mask: (1 << bits) - 1, start: (scattered >> (64 - bits)) as u32 }
    }
}

/// The keys of a region that have one fingerprint, or any if that is zero, and where they were.
#[derive(Clone, Copy, Default)]
struct Note {
    region: u32,
    fingerprint: u8,
    slot: u8,
    /// What was there, only to be fetched.
    hint: usize,
}

/// A queue.
struct Notes {
    ring: [Note; ROOM],
    head: u32,
    tail: u32,
}

impl Notes {
    #[inline(always)]
    fn len(&self) -> u32 {
        self.tail.wrapping_sub(self.head)
    }

    #[inline(always)]
    fn at(&mut self, position: u32) -> &mut Note {
        &mut self.ring[position as usize % ROOM]
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Note> {
        let head = Some(self.head).filter(|&head| head != self.tail)?;
        self.head = head.wrapping_add(1);
        // One fetch at a time overlaps with the lookups. A burst of them would fill the queue.
        sync::prefetch(ptr::without_provenance(self.at(head.wrapping_add(AHEAD)).hint));
        Some(*self.at(head))
    }
}

/// The entries of some regions.
pub(crate) struct Walk<'a, K, V> {
    map: &'a RawMap<K, V>,
    route: Route,
    turns: Range<usize>,
    notes: Notes,
    /// How far ahead it runs for now. A caller may want only the first entry.
    lead: u32,
    /// The entries of an unusual note, last first, and what is left of it.
    gathered: Entries<K, V>,
    rest: Option<Rest>,
    /// `next` has no more to do than to look up a note, while there are more than this.
    low: u32,
}

impl<'a, K, V> Walk<'a, K, V> {
    pub(crate) fn new(map: &'a RawMap<K, V>) -> Self {
        let route = Route::of(map);
        Self::part(map, route, 0..if map.is_bare() { 0 } else { 1 << route.bits })
    }

    pub(crate) fn part(map: &'a RawMap<K, V>, route: Route, turns: Range<usize>) -> Self {
        let notes = Notes { ring: [Note::default(); ROOM], head: 0, tail: 0 };
        Self { map, route, turns, notes, lead: 0, gathered: Entries::new(), rest: None, low: 0 }
    }

    /// The entry of `note`, if it has just one, and that is where it was.
    #[inline(always)]
    fn look_up<const QUICK: bool>(&self, note: Note) -> Option<Held<K, V>> {
        // SAFETY: it ends with this call.
        let me = unsafe { Thread::current() }.filter(|_| QUICK);
        let pinned = match &me {
            Some(me) => self.map.pin_root_quickly(me).ok()?,
            None if QUICK => return None,
            None => self.map.pin_root().ok()?.0,
        };
        let (table, mask) = (pinned.table(), self.route.mask);
        // SAFETY: it has been the root.
        let line = unsafe { table.line_of(ShortHash::in_line(note.region)) };
        let slot = line.slots().get(usize::from(note.slot)).filter(|_| table.mask <= mask)?;
        let mut word = slot.load();
        let hazard = match &me {
            Some(me) => Hazard::try_lasting(me, word.as_entry()?)?,
            None => (word.is_entry() || word.is_group()).then(|| word.hazard())?,
        };
        word = slot.confirm(word)?;
        let is_noted = |hash: ShortHash| {
            hash.fingerprint() == note.fingerprint && hash.line(mask) == note.region as usize
        };
        // SAFETY: it was still linked after the hazard was published.
        unsafe {
            if QUICK || word.is_entry() {
                return Some(Held::new(word, hazard)).filter(|held| is_noted(held.hash()));
            }
            let mut noted = group::members(word).iter().filter(|member| is_noted(member.hash));
            let only = noted.next().filter(|_| noted.next().is_none())?;
            hold_member(slot, word, only).ok()
        }
    }

    /// [`next`](Iterator::next), when there is more to do than one quick lookup of `note`.
    #[inline(never)]
    fn next_slowly(&mut self, mut note: Option<Note>) -> Option<Held<K, V>> {
        let held = loop {
            if let Some(note @ Note { region: from, fingerprint, .. }) = note.take() {
                if let Some(held) = self.look_up::<false>(note) {
                    break held;
                }
                let scope =
                    if fingerprint == 0 { Scope::Line } else { Scope::Fingerprint(fingerprint) };
                self.rest = Some(Rest { from, scope });
            }
            if let Some(held) = self.gathered.pop() {
                break held;
            }
            if let Some(rest) = self.rest {
                (self.gathered, self.rest) = self.map.gather(rest, self.route.bits);
                self.gathered.reverse();
                continue;
            }
            if self.notes.len() <= self.lead && !self.turns.is_empty() {
                self.run_ahead();
            }
            note = self.notes.pop();
            if note.is_none() && self.turns.is_empty() {
                return None;
            }
        };
        let busy = !self.gathered.is_empty() || self.rest.is_some();
        self.low = if busy {
            u32::MAX
        } else if self.turns.is_empty() {
            0
        } else {
            self.lead
        };
        Some(held)
    }

    /// Notes at least one more region.
    fn run_ahead(&mut self) {
        let enough = 3 * self.lead;
        self.lead = LEAD.min(enough + 1);
        let (map, mask) = (self.map, self.route.mask);
        let mut root = map.pin_root().ok();
        root.take_if(|(root, _)| root.table().is_resizing() || root.table().mask > mask);
        while self.notes.len() <= enough
            && let Some(turn) = self.turns.next()
        {
            let region = ((turn + self.route.start as usize) & mask) as u32;
            let noted = root.as_mut().is_some_and(|(root, hazard)| {
                // SAFETY: it has been the root.
                let line_of = |region| unsafe { root.table().line_of(ShortHash::in_line(region)) };
                if !sync::UNDER_TEST {
                    line_of(region + 8).overflow().load().prefetch(line_of(region));
                }
                self.note_line(region, line_of(region), hazard).is_ok()
            });
            if !noted {
                drop(root);
                return self.note_anywhere(region);
            }
        }
    }

    /// During a resize it reads the new table, so that the order is what it will be afterwards.
    #[cold]
    fn note_anywhere(&mut self, region: u32) {
        let map = self.map;
        let noted = retry(|_| {
            let hash = ShortHash::in_line(region);
            let (pinned, mut hazard) = map.locate_newest(hash)?;
            // SAFETY: that line has been in charge.
            let line = unsafe { pinned.table().line_of(hash) };
            let covers_region = pinned.table().mask <= self.route.mask;
            covers_region.then(|| self.note_line(region, line, &mut hazard)).transpose()
        });
        if noted.flatten().is_none() {
            self.note_everything(region);
        }
        map.advance();
    }

    fn note_everything(&mut self, region: u32) {
        *self.notes.at(self.notes.tail) = Note { region, ..Note::default() };
        self.notes.tail = self.notes.tail.wrapping_add(1);
    }

    /// Notes each fingerprint that has a key in `line` throughout, once. The overflow is read last:
    /// if that is not frozen, the line was in charge all along.
    #[inline(always)]
    fn note_line(&mut self, region: u32, line: &Line, hazard: &mut Hazard) -> Result<(), Lost> {
        let (control, first) = (line.control(), self.notes.tail);
        let mut tail = first;
        if control.fingerprint(SlotIndex::new(0)) != 0 {
            for (slot, index) in (0..NAMED).map(|slot| (slot as u8, SlotIndex::new(slot))) {
                let (word, fingerprint) = (line.slot(index).load(), control.fingerprint(index));
                *self.notes.at(tail) = Note { region, fingerprint, slot, hint: word.address() };
                tail = tail.wrapping_add(u32::from(!word.is_empty() & (fingerprint != 0)));
            }
        }
        let word = self.map.protect(line.overflow(), hazard)?;
        let mut note = |notes: &mut Notes, Member { hash, entry }| {
            let fingerprint = hash.fingerprint();
            let mut earlier = (0..tail.wrapping_sub(first)).map(|at| first.wrapping_add(at));
            if earlier.all(|position| notes.at(position).fingerprint != fingerprint) {
                *notes.at(tail) =
                    Note { region, fingerprint, slot: NAMED as u8, hint: entry.address() };
                tail = tail.wrapping_add(1);
            }
        };
        if word.is_entry() {
            // SAFETY: the hazard protects it.
            let hash = unsafe { Entry::<K, V>::new(word).hash() };
            note(&mut self.notes, Member { hash, entry: word });
        } else if word.is_group() {
            // SAFETY: the hazard protects it.
            let members = unsafe { group::members(word) };
            if members.len() > CROWD {
                self.note_everything(region);
                return Ok(());
            }
            members.iter().for_each(|&member| note(&mut self.notes, member));
        }
        self.notes.tail = tail;
        Ok(())
    }
}

impl<K, V> Iterator for Walk<'_, K, V> {
    type Item = Held<K, V>;

    #[inline(always)]
    fn next(&mut self) -> Option<Held<K, V>> {
        let note = if self.notes.len() > self.low { self.notes.pop() } else { None };
        note.and_then(|note| self.look_up::<true>(note)).or_else(|| self.next_slowly(note))
    }
}
