//! Operations that have been announced, for any thread of the same map to carry out.
//!
//! A request holds a hash and at most a protected entry, never a borrow. It ends with the one
//! exchange that sets its outcome. An outcome that changes nothing is set directly; one that does is
//! set through a [`proposal`](super::proposal).

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::{mem, ptr};

use waitless_reclaim::hp::Hazard;
use waitless_reclaim::hp::parts::Notice;
use waitless_reclaim::progress::{Operation, Record};
use waitless_reclaim::sync::{AtomicPtr, Ordering, Slot};
use waitless_reclaim::thread::Thread;

use super::gather::{Batch, Scope};
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::fresh::Fresh;
use crate::line_table::entries::held::Held;
use crate::line_table::keyed::locate::Lost;
use crate::line_table::keyed::spot::Spot;
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;

/// Why a removal did not happen.
pub(crate) enum Refusal {
    Absent,
    InUse,
    Declined,
    Replaced,
}

/// The result of a request. Its entries come with the hazards of the thread that found them.
#[derive(Default)]
pub(crate) struct Outcome {
    entries: Vec<(Word, Hazard)>,
    /// See [`Batch::bits`].
    bits: u8,
    /// A key's `Eq` panicked. The request then has no effect, and its owner resumes the panic.
    panic: Option<Box<dyn Any + Send>>,
}

impl Outcome {
    pub(crate) fn of<K, V>(entries: impl IntoIterator<Item = Held<K, V>>) -> Self {
        Self {
            entries: entries.into_iter().map(|held| (held.entry.0, held.hazard)).collect(),
            ..Self::default()
        }
    }
}

/// An outcome on the heap, whose address names the attempt that made it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(*mut Slot<Outcome>);

// SAFETY: an outcome is `Send`, and only its maker or the request's owner ever follows the pointer.
unsafe impl Send for Ticket {}
// SAFETY: as above.
unsafe impl Sync for Ticket {}

impl Ticket {
    pub(crate) fn new(outcome: Outcome) -> Self {
        Self(Box::into_raw(Box::new(Slot::new(outcome))))
    }

    /// # Safety
    ///
    /// The ticket must have lost, or its request must be over; it is gone afterwards.
    pub(crate) unsafe fn discard(self) {
        // SAFETY: the caller's promise.
        unsafe { Box::from_raw(self.0).clear() };
    }
}

/// Marks the outcome of a `try_remove` that met an accessor.
const REFUSED: usize = 1;

/// The place for a request's one outcome.
#[derive(Default)]
pub(crate) struct Answer(AtomicPtr<Slot<Outcome>>);

impl Answer {
    /// The winning ticket and whether it was refused, or `None` so far.
    pub(crate) fn get(&self) -> Option<(Ticket, bool)> {
        // ORDERING: SeqCst pairs with the exchange in `offer`, and acquires the outcome.
        let raw = self.0.load(Ordering::SeqCst);
        (!raw.is_null()).then(|| {
            (Ticket(raw.map_addr(|address| address & !REFUSED)), raw.addr() & REFUSED != 0)
        })
    }

    /// Makes `ticket` the answer, unless there is one, and says whether this call did.
    pub(crate) fn offer(&self, ticket: Ticket, refused: bool) -> bool {
        let raw = ticket.0.map_addr(|address| address | usize::from(refused));
        // ORDERING: SeqCst pairs with the load in `get`.
        self.0.compare_exchange(ptr::null_mut(), raw, Ordering::SeqCst, Ordering::SeqCst).is_ok()
    }

    /// Offers an outcome that changes nothing.
    fn give(&self, outcome: Outcome) {
        let ticket = Ticket::new(outcome);
        if !self.offer(ticket, false) {
            // Dropping the payload of an unwanted panic may panic too. That must not unwind the
            // request's owner, which would free an entry that a helper has linked.
            // SAFETY: it lost.
            waitless_reclaim::unwind::contain(|| unsafe { ticket.discard() });
        }
    }

    /// The entries, and whether it was refused.
    ///
    /// # Safety
    ///
    /// Only the owner calls this, once, with the types of the map.
    unsafe fn take<K, V>(&self) -> (Batch<K, V>, bool) {
        let (ticket, refused) = self.get().expect("the request is complete");
        // SAFETY: the caller's promise. The ticket itself stays, so that its address is not reused.
        unsafe {
            let outcome = (*ticket.0).take();
            (*ticket.0).write(Outcome::default());
            if let Some(payload) = outcome.panic {
                panic::resume_unwind(payload);
            }
            let entries =
                outcome.entries.into_iter().map(|(word, hazard)| Held::new(word, hazard)).collect();
            (Batch { entries, bits: outcome.bits }, refused)
        }
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        // SAFETY: the request is over.
        self.get().inspect(|(ticket, _)| unsafe { ticket.discard() });
    }
}

/// Asks for some entries of the line of a hash.
struct Lookup {
    hash: ShortHash,
    scope: Scope,
    answer: Answer,
}

impl<K, V> Operation<RawMap<K, V>> for Lookup {
    fn is_complete(&self) -> bool {
        self.answer.get().is_some()
    }

    fn attempt(this: &Record<Self>, map: &RawMap<K, V>) {
        if let Ok(Batch { entries, bits }) = map.try_entries(this.hash, this.scope) {
            this.answer.give(Outcome { bits, ..Outcome::of(entries) });
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Insert,
    TryInsert,
    /// As `TryInsert`, and an entry that is there is [kept](Change::keep).
    Access,
    Remove,
    TryRemove,
    /// As `TryRemove`, but only of the subject, and only if no accessor has ended the notice.
    RemoveUntouched,
}

/// Asks for a change to the key of `subject`: the entry to insert, or one that had the key to remove.
pub(crate) struct Change {
    pub(crate) action: Action,
    subject: Word,
    /// Protects the subject until the last helper has left.
    _hazard: Hazard,
    pub(crate) notice: Option<Notice>,
    pub(crate) answer: Answer,
}

impl<K: Eq, V> Operation<RawMap<K, V>> for Change {
    fn is_complete(&self) -> bool {
        self.answer.get().is_some()
    }

    fn attempt(this: &Record<Self>, map: &RawMap<K, V>) {
        _ = map.try_change(this);
    }
}

impl<K, V> RawMap<K, V> {
    #[cold]
    pub(crate) fn request_entries(&self, hash: ShortHash, scope: Scope) -> Batch<K, V> {
        let request =
            self.requests.complete(self, Lookup { hash, scope, answer: Answer::default() });
        // SAFETY: we are the owner.
        unsafe { request.answer.take() }.0
    }
}

impl<K: Eq, V> RawMap<K, V> {
    fn try_change(&self, request: &Record<Change>) -> Result<(), Lost> {
        let subject = Entry::<K, V>::new(request.subject);
        // SAFETY: the request protects its subject.
        let (hash, key) = unsafe { (subject.hash(), subject.key()) };
        self.prepare();
        let panic = Cell::new(None);
        let is_it = |entry: Entry<K, V>| {
            // SAFETY: the search protects each entry that it offers.
            let is_equal = AssertUnwindSafe(|| unsafe { entry.key() } == key);
            entry.0 == subject.0
                || panic::catch_unwind(is_equal).unwrap_or_else(|payload| {
                    panic.set(Some(payload));
                    true
                })
        };
        let then = |spot: Spot<'_, K, V>| {
            if let panic @ Some(_) = panic.take() {
                request.answer.give(Outcome { panic, ..Outcome::default() });
                return Ok(());
            }
            match (request.action, spot.hold_found()?) {
                (Action::Insert, found) | (Action::TryInsert | Action::Access, found @ None) => {
                    self.carry_out(request, spot, found, Some(subject.0))
                }
                (Action::Access, found) => {
                    self.propose(request, spot.slot(), spot.word, spot.word, found);
                    Ok(())
                }
                (Action::Remove | Action::TryRemove, found @ Some(_)) => {
                    self.carry_out(request, spot, found, None)
                }
                (Action::RemoveUntouched, Some(found)) if found.entry.0 == subject.0 => {
                    self.carry_out(request, spot, Some(found), None)
                }
                (_, found) => {
                    request.answer.give(Outcome::of(found));
                    Ok(())
                }
            }
        };
        self.search(hash, is_it, then).map(drop)
    }

    /// Proposes `with` in place of what `spot` has `found`.
    fn carry_out(
        &self,
        request: &Record<Change>,
        spot: Spot<'_, K, V>,
        found: Option<Held<K, V>>,
        with: Option<Word>,
    ) -> Result<(), Lost> {
        self.as_author(|author| {
            let shut_out = || spot.line.shut_out(author.me, spot.hash.fingerprint());
            let (guard, adds) = ((!spot.is_home).then(shut_out).transpose()?, found.is_none());
            if adds {
                author.tally().count_add();
            }
            let applied = self.propose(request, spot.slot(), spot.word, spot.edited(with), found);
            drop(guard);
            if applied {
                let group = Some(spot.word).filter(|word| word.is_group());
                // SAFETY: our proposal replaced them, and has left the slot.
                unsafe { self.changed(author, spot, group, with.is_none()) };
            } else if adds {
                author.tally().count_removals(1);
            }
            Ok(())
        })
    }

    fn request(
        &self,
        action: Action,
        subject: Held<K, V>,
        notice: Option<Notice>,
    ) -> Record<Change> {
        let (Held { entry, hazard: _hazard }, answer) = (subject, Answer::default());
        self.requests.complete(self, Change { action, subject: entry.0, _hazard, notice, answer })
    }

    /// Announces the insertion of `fresh`. If it is not linked, its value comes back.
    pub(crate) fn request_link(
        &self,
        action: Action,
        fresh: Fresh<K, V>,
        notice: Option<Notice>,
    ) -> (Record<Change>, Option<Held<K, V>>, Option<V>) {
        // SAFETY: nobody can retire it before it is linked.
        let subject = unsafe { Held::new(fresh.entry().0, fresh.entry().0.hazard()) };
        // This must not unwind, as a helper may have linked `fresh`. An attempt catches the panics
        // of `Eq`, and the lists of garbage contain those of destructors.
        let request = self.request(action, subject, notice);
        let answer = panic::catch_unwind(AssertUnwindSafe(|| {
            // SAFETY: we are the owner.
            unsafe { request.answer.take() }.0.entries.pop()
        }));
        let value =
            if answer.as_ref().is_ok_and(|found| action == Action::Insert || found.is_none()) {
                mem::forget(fresh);
                None
            } else {
                let (value, rest) = fresh.split();
                // SAFETY: it was never linked, and late helpers read its key under the request's hazard.
                Thread::with(|me| unsafe {
                    self.entries.writer(me).retire(rest, || Self::entry_limits(0))
                });
                value
            };
        (request, answer.unwrap_or_else(|payload| panic::resume_unwind(payload)), value)
    }

    #[cold]
    pub(crate) fn request_insert(&self, fresh: Fresh<K, V>) -> Option<Held<K, V>> {
        self.request_link(Action::Insert, fresh, None).1
    }

    #[cold]
    pub(crate) fn request_try_insert(&self, fresh: Fresh<K, V>) -> Result<(), (Held<K, V>, V)> {
        let (_, present, value) = self.request_link(Action::TryInsert, fresh, None);
        present.zip(value).map_or(Ok(()), Err)
    }

    /// Announces the removal of whichever entry now has the key of `example`. A `RemoveUntouched`
    /// that finds another entry returns it, and leaves it there.
    #[cold]
    pub(crate) fn request_remove(
        &self,
        action: Action,
        example: Held<K, V>,
        notice: Option<Notice>,
    ) -> Result<Held<K, V>, Refusal> {
        let request = self.request(action, example, notice);
        // SAFETY: we are the owner.
        let (mut removed, refused) = unsafe { request.answer.take() };
        if refused { Err(Refusal::InUse) } else { removed.entries.pop().ok_or(Refusal::Absent) }
    }
}
