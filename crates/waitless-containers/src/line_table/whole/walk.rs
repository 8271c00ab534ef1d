//! Iteration.
//!
//! A walk cuts the hashes into [regions](Rest), one for each line of the table as it was at the
//! start. Its [scout](super::scout) runs some lines ahead of the caller and notes the fingerprints in each,
//! so that their entries can be fetched in time. The walk then looks up each note in turn. A key has one
//! note, and all keys of a note come from one load of their home, so it is met once.
//!
//! Between two calls a walk protects no table, and no entry but those of the note that it is on, which
//! all lay in one line.

use std::ops::Range;

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::thread::Thread;

use super::notes::{Note, Notes};
use super::scout::{Route, Scout};
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::held::{Held, Lent};
use crate::line_table::helping::gather::{Entries, Rest, Scope};
use crate::line_table::keyed::locate::Lost;
use crate::line_table::keyed::spot::hold_member;
use crate::line_table::layout::group;
use crate::line_table::layout::hash::ShortHash;

/// The entries of some regions.
pub(crate) struct Walk<'a, K, V> {
    map: &'a RawMap<K, V>,
    scout: Scout,
    /// One is ready only if `next` has no more to do than to look it up.
    notes: Notes,
    /// The entries of an unusual note, last first, and what is left of it.
    gathered: Entries<K, V>,
    rest: Option<Rest>,
}

impl<'a, K, V> Walk<'a, K, V> {
    #[inline]
    pub(crate) fn new(map: &'a RawMap<K, V>) -> Self {
        let route = Route::of(map);
        Self::part(map, route, 0..if map.is_bare() { 0 } else { 1 << route.bits })
    }

    #[inline]
    pub(crate) fn part(map: &'a RawMap<K, V>, route: Route, turns: Range<usize>) -> Self {
        let (scout, notes) = (Scout::new(route, turns), Notes::new());
        Self { map, scout, notes, gathered: Entries::new(), rest: None }
    }

    /// The entry that `note` names, if that is still alone in its slot, and a line is still a region.
    #[inline(always)]
    fn look_up_quickly(&self, note: &Note) -> Option<Lent<K, V>> {
        let (map, Note { word, region, fingerprint, slot }) = (self.map, *note);
        // SAFETY: it ends with this call.
        let me = unsafe { Thread::current() }?;
        let hazard = Hazard::try_lasting(&me, word.as_entry()?)?;
        let root = map.pin_root_quickly(&me).ok()?;
        let table = Some(root.table()).filter(|table| table.mask == self.scout.route.mask)?;
        // SAFETY: it has been the root, and has a line for each region.
        let slot = unsafe { table.line(region as usize) }.slots().get(usize::from(slot))?;
        // SAFETY: it was linked after the hazard was published.
        let held = unsafe { Held::<K, V>::new(slot.confirm(word)?, hazard) };
        // The address may have passed to a key that another note stands for.
        if held.hash().fingerprint() == fingerprint { Some(held.lend_lasting()) } else { None }
    }

    /// The first entry of `note`, if its home is still the slot that it names. It gathers any others.
    #[inline]
    fn look_up(&mut self, note: Note) -> Result<Option<Held<K, V>>, Lost> {
        let ((root, mut hazard), mask) = (self.map.pin_root()?, self.scout.route.mask);
        let table = Some(root.table()).filter(|table| table.mask <= mask).ok_or(Lost)?;
        // SAFETY: it has been the root.
        let line = unsafe { table.line_of(ShortHash::in_line(note.region)) };
        let slot = line.slots().get(usize::from(note.slot)).ok_or(Lost)?;
        let word = self.map.protect(slot, &mut hazard)?;
        let has_fingerprint = |hash: ShortHash| hash.fingerprint() == note.fingerprint;
        // In a table that has shrunk, regions share a line.
        let is_in_region = |hash: ShortHash| hash.line(mask) == note.region as usize;
        if word.is_entry() {
            // SAFETY: the hazard protects it.
            let held = Some(unsafe { Held::new(word, hazard) });
            let held = held.filter(|held| has_fingerprint(held.hash())).ok_or(Lost)?;
            return Ok(Some(held).filter(|held| is_in_region(held.hash())));
        }
        word.as_group().ok_or(Lost)?;
        // SAFETY: the hazard protects it.
        let members = unsafe { group::members(word) };
        let (mut first, mut is_home) = (None, false);
        for member in members.iter().filter(|member| has_fingerprint(member.hash)) {
            is_home = true;
            if is_in_region(member.hash) {
                member.entry.prefetch(Entry::<K, V>::BYTES, line);
                let held = hold_member(slot, word, member)?;
                if first.is_none() { first = Some(held) } else { self.gathered.push(held) }
            }
        }
        if is_home { Ok(first) } else { Err(Lost) }
    }

    /// [`next`](Iterator::next), when there is more to do than one quick lookup.
    #[inline(never)]
    fn next_slowly(&mut self) -> Option<Lent<K, V>> {
        let held = loop {
            if let Some(held) = self.gathered.pop() {
                break held;
            }
            if let Some(rest) = self.rest {
                (self.gathered, self.rest) = self.map.gather(rest, self.scout.route.bits);
                self.gathered.reverse();
                continue;
            }
            let note = self.next_note()?;
            match self.look_up(note) {
                Ok(Some(first)) => {
                    self.gathered.reverse();
                    break first;
                }
                Ok(None) => {}
                Err(Lost) => {
                    self.gathered.clear();
                    let one = Scope::Fingerprint(note.fingerprint);
                    let scope = if note.is_whole() { Scope::Line } else { one };
                    self.rest = Some(Rest { from: note.region, scope });
                }
            }
        };
        let is_busy = !self.gathered.is_empty() || self.rest.is_some();
        self.notes.hold_back(if is_busy { usize::MAX } else { self.scout.lead() });
        Some(held.lend())
    }

    #[inline]
    fn next_note(&mut self) -> Option<Note> {
        let mut is_due = self.notes.len() <= self.scout.lead();
        while is_due && !self.scout.is_done() {
            self.scout.run(self.map, &mut self.notes);
            is_due = self.notes.len() == 0;
        }
        self.notes.pop()
    }
}

impl<K, V> Iterator for Walk<'_, K, V> {
    type Item = Lent<K, V>;

    #[inline(always)]
    fn next(&mut self) -> Option<Lent<K, V>> {
        if let Some(note) = self.notes.ready()
            && let Some(lent) = self.look_up_quickly(note)
        {
            self.notes.pass();
            return Some(lent);
        }
        std::hint::cold_path();
        self.next_slowly()
    }
}
