//! How a helper changes a slot on behalf of a request, exactly once.
//!
//! It puts a proposal in the slot. Nobody reads past one, so the slot stands still until some thread
//! offers the proposal's outcome to the request. If that wins, the change takes effect there and the
//! slot gets its new word. If the request already had an outcome, the slot gets its old word back.

use waitless_reclaim::progress::Record;
use waitless_reclaim::rc::Shared;

use super::RawMap;
use super::entry::Entry;
use super::group;
use super::held::Held;
use super::request::{Action, Change, Outcome, Ticket};
use super::word::{Slot, Word};

struct Proposal {
    request: Record<Change>,
    ticket: Ticket,
    before: Word,
    after: Word,
    /// The entry that it would remove, if that must have no accessor.
    unless_in_use: Option<Word>,
}

impl<K, V> RawMap<K, V> {
    /// Proposes `after`, which is the caller's, in place of `before`. `found` is the entry that this
    /// removes. The result says whether it took effect; either way the proposal has left the slot.
    pub(super) fn propose(
        &self,
        request: &Record<Change>,
        slot: &Slot,
        before: Word,
        after: Word,
        found: Option<Held<K, V>>,
    ) -> bool {
        let unless_in_use =
            found.as_ref().filter(|_| request.action == Action::TryRemove).map(|held| held.entry.0);
        let ticket = Ticket::new(Outcome::of(found));
        let proposal = Shared::new(Proposal {
            request: request.clone(),
            ticket,
            before,
            after,
            unless_in_use,
        });
        let word = Word::proposal(Shared::as_raw(&proposal));
        if slot.exchange(before, word).is_ok() {
            Self::decide(slot, word, &proposal);
        }
        let verdict =
            request.answer.get().filter(|answer| answer.0 == ticket).map(|answer| answer.1);
        // SAFETY: a ticket that is not the answer by now has lost, and then, as on a refusal, a new
        // group was never linked.
        unsafe {
            if verdict.is_none() {
                ticket.discard();
            }
            if verdict != Some(false) {
                group::discard(after);
            }
        }
        verdict == Some(false)
    }

    /// Takes the proposal `word` out of `slot`, if it is still there.
    #[cold]
    pub(super) fn resolve(&self, slot: &Slot, word: Word) {
        // SAFETY: a slot holds only this kind of proposal, whose owner keeps it until it has left.
        let watched =
            unsafe { Shared::watch(word.proposal_pointer(), || slot.load().thawed() == word) };
        if let Some(proposal) = watched {
            Self::decide(slot, word, &proposal);
        }
    }

    fn decide(slot: &Slot, word: Word, proposal: &Proposal) {
        let guarded =
            proposal.unless_in_use.map(|entry| (Entry::<K, V>::new(entry), entry.hazard()));
        // The entry is retired only after the proposal has left, so this confirms the hazard.
        if guarded.is_some() && slot.load().thawed() != word {
            return;
        }
        // SAFETY: the hazard protects it.
        let in_use = guarded.as_ref().is_some_and(|(entry, _)| unsafe { entry.has_accessors() });
        proposal.request.answer.offer(proposal.ticket, in_use);
        let applies = proposal.request.answer.get() == Some((proposal.ticket, false));
        if let Some((entry, _)) = guarded.as_ref().filter(|_| applies) {
            // SAFETY: the hazard protects it.
            unsafe { entry.kill() };
        }
        let result = if applies { proposal.after } else { proposal.before };
        // Only freezing can change a slot under a proposal, and only once.
        if slot.exchange(word, result) == Err(word.frozen()) {
            _ = slot.exchange(word.frozen(), result.frozen());
        }
    }
}
