//! Giving a fingerprint a home in a line, so that it never has two.
//!
//! A fingerprint's *home* is the slot whose word mentions it: one with a key of that fingerprint,
//! or one that the last such key left vacant. A home with keys stays put, and a vacant one may go
//! to another fingerprint. One that has no home gets it in one of two ways:
//!
//! ```text
//!   bind a named slot                        use the overflow
//!   1. claim a vacant slot                   1. guard the control word
//!   2. write its byte, if unguarded          2. abort any claim on the slot that has its byte
//!   3. see that the overflow is unchanged    3. exchange the overflow
//!   4. exchange the claim for the entry      4. take the guard off
//! ```
//!
//! If the byte is written before the guard is put on, the right side finds the claim or the home. If
//! it is written after the guard is off, the left side finds the overflow changed. Neither waits: a
//! stalled claim takes one slot out of use, and a stalled guard sends new fingerprints to the
//! overflow, which has room for any number. Helpers use only the right side.

use waitless_reclaim::thread::Thread;

use super::locate::Lost;
use crate::line_table::layout::line::{Control, Line, NAMED, SlotIndex};
use crate::line_table::layout::word::Word;

/// Later seats guard a line for good, so that the count of guards cannot run over.
const COUNTED_SEATS: usize = 1 << 13;

/// Keeps a line's bytes as they are.
pub(crate) struct Guard<'a>(Option<&'a Line>);

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.into_iter().for_each(Line::unguard);
    }
}

impl Line {
    /// [`bind`](Self::bind), by the control word as it is now.
    #[inline(never)]
    pub(crate) fn bind_afresh(&self, fingerprint: u8, overflow: Word, entry: Word) -> bool {
        let control = self.control();
        self.bind(control, control.slot_of(fingerprint), fingerprint, overflow, entry)
    }

    /// One try to link `entry` in a named slot. `control` leads `fingerprint` to `stale`, and may be old,
    /// since step 2 checks it. `overflow` is what the overflow held: it does not mention `fingerprint`,
    /// and the caller protects it.
    #[inline(always)]
    pub(crate) fn bind(
        &self,
        control: Control,
        stale: SlotIndex,
        fingerprint: u8,
        overflow: Word,
        entry: Word,
    ) -> bool {
        let Some((index, claim)) = self.claim(control, stale) else { return false };
        let (slot, named) =
            (self.slot(index), self.exchange(control, control.with(index, fingerprint)));
        if named && self.overflow().load() == overflow && slot.exchange(claim, entry).is_ok() {
            return true;
        }
        if named || claim == Word::CLAIMED {
            slot.release();
        }
        false
    }

    /// Picks a slot, and gives the word that stands for the claim. An unused one needs no exchange:
    /// it belongs to whoever writes its byte.
    #[inline(always)]
    fn claim(&self, control: Control, stale: SlotIndex) -> Option<(SlotIndex, Word)> {
        let vacant = |index| Some((index, self.slot(index).load())).filter(|it| it.1.is_vacant());
        let (index, word) = if !control.is_open() {
            return None;
        } else if stale != SlotIndex::OVERFLOW {
            vacant(stale)?
        } else if control.has_unused() {
            return Some((control.first_unused(), Word::UNUSED));
        } else {
            (0..NAMED).map(SlotIndex::new).find_map(vacant)?
        };
        self.slot(index).exchange(word, Word::CLAIMED).ok().map(|_| (index, Word::CLAIMED))
    }

    /// Makes sure that no named slot is the home of `fingerprint`, nor becomes so while the result
    /// lives.
    #[inline]
    pub(crate) fn shut_out(&self, me: &Thread, fingerprint: u8) -> Result<Guard<'_>, Lost> {
        let for_good = me.index() >= COUNTED_SEATS;
        let index = self.guard(for_good).slot_of(fingerprint);
        let guard = Guard(Some(self).filter(|_| !for_good));
        if index == SlotIndex::OVERFLOW {
            return Ok(guard);
        }
        match self.slot(index).load() {
            Word::RELEASED | Word::ABORTED => Ok(guard),
            claim @ (Word::CLAIMED | Word::UNUSED) => {
                self.slot(index).exchange(claim, Word::ABORTED).map(|_| guard).map_err(|_| Lost)
            }
            _ => Err(Lost),
        }
    }
}
