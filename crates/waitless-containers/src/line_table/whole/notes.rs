//! The queue between the two halves of an iteration.

use crate::line_table::layout::group::Member;
use crate::line_table::layout::line::{Line, NAMED, SLOTS, SlotIndex};
use crate::line_table::layout::word::Word;

/// A line may be added while there are at most this many notes.
pub(super) const ENOUGH: usize = 56;
/// A line whose overflow has more keys than this gets one note for all that it holds.
pub(super) const CROWD: usize = 8;
const ROOM: usize = ENOUGH + NAMED + CROWD;

/// The keys of a region that have one fingerprint, and where they were.
#[derive(Clone, Copy)]
pub(super) struct Note {
    /// An entry or a group that had such a key. It is not protected, and may be long gone.
    pub(super) word: Word,
    pub(super) region: u32,
    /// No key has zero, which a slot that was filled while its line was read can give.
    pub(super) fingerprint: u8,
    pub(super) slot: u8,
}

impl Note {
    /// For all keys of `region`, whatever their fingerprints.
    const fn whole(region: u32) -> Self {
        Self { word: Word::UNUSED, region, fingerprint: 0, slot: SLOTS as u8 }
    }

    #[inline]
    pub(super) fn is_whole(self) -> bool {
        usize::from(self.slot) == SLOTS
    }
}

/// Notes are added a line at a time, after [`rewind`](Self::rewind) has made room.
pub(super) struct Notes {
    places: [Note; ROOM],
    head: usize,
    tail: usize,
    /// The notes before this are [ready](Self::ready).
    stop: usize,
}

impl Notes {
    #[inline]
    pub(super) fn new() -> Self {
        const BLANK: Note = Note { word: Word::UNUSED, region: 0, fingerprint: 0, slot: 0 };
        Self { places: [BLANK; ROOM], head: 0, tail: 0, stop: 0 }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.tail - self.head
    }

    /// Makes all but the newest `count` notes ready.
    #[inline]
    pub(super) fn hold_back(&mut self, count: usize) {
        self.stop = self.tail.saturating_sub(count);
    }

    /// The oldest note, unless it is held back.
    #[inline(always)]
    pub(super) fn ready(&self) -> Option<&Note> {
        // SAFETY: `stop` is never past `tail`, which is never past the end.
        (self.head < self.stop).then(|| unsafe { self.places.get_unchecked(self.head) })
    }

    /// Forgets the note that is ready.
    #[inline(always)]
    pub(super) fn pass(&mut self) {
        debug_assert!(self.head < self.stop);
        self.head += 1;
    }

    /// Takes the oldest note, even if it is held back.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<Note> {
        self.places[..self.tail].get(self.head).copied().inspect(|_| self.head += 1)
    }

    /// Moves the notes to the front, and holds all of them back.
    #[inline]
    pub(super) fn rewind(&mut self) {
        self.places.copy_within(self.head..self.tail, 0);
        (self.head, self.tail, self.stop) = (0, self.len(), 0);
    }

    pub(super) fn add_whole(&mut self, region: u32) {
        self.places[self.tail] = Note::whole(region);
        self.tail += 1;
    }

    /// Begins the notes of `line` with its named slots, and shows `fetch` what each holds.
    #[inline(always)]
    pub(super) fn draft(&mut self, region: u32, line: &Line, fetch: impl Fn(Word)) -> Draft<'_> {
        let places = self.places[self.tail..].first_chunk_mut().expect("it has been rewound");
        let mut draft = Draft { places, len: 0, region, tail: &mut self.tail };
        let control = line.control();
        if control.fingerprint(SlotIndex::new(0)) != 0 {
            // Which slots have keys is a toss-up, so each gets a note, and only those are kept.
            for (slot, index) in (0..NAMED).map(|slot| (slot as u8, SlotIndex::new(slot))) {
                let (word, fingerprint) = (line.slot(index).load(), control.fingerprint(index));
                draft.places[draft.len] = Note { word, region, fingerprint, slot };
                draft.len += usize::from(!word.is_empty());
                fetch(word);
            }
        }
        draft
    }
}

/// The notes of one line, which count only once they are [kept](Self::keep). No two have one fingerprint,
/// unless that is zero.
pub(super) struct Draft<'a> {
    places: &'a mut [Note; NAMED + CROWD],
    len: usize,
    region: u32,
    tail: &'a mut usize,
}

impl Draft<'_> {
    /// Adds one of the overflow's keys, of which there are at most [`CROWD`].
    #[inline]
    pub(super) fn add(&mut self, Member { hash, entry }: Member) {
        let (region, fingerprint) = (self.region, hash.fingerprint());
        if self.places[..self.len].iter().all(|note| note.fingerprint != fingerprint) {
            self.places[self.len] = Note { word: entry, region, fingerprint, slot: NAMED as u8 };
            self.len += 1;
        }
    }

    #[inline(always)]
    pub(super) fn keep(self) {
        *self.tail += self.len;
    }
}
