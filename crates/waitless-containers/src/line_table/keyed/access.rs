//! Accessors, and the removals that yield to them.
//!
//! Such a removal decides while its [proposal](crate::line_table::helping::proposal) stands in the slot. An accessor raises
//! the entry's count and then passes through the slot, which resolves any such proposal. So either the
//! removal saw the count, or the accessor sees that the entry was killed.
//!
//! An entry has no room for more than that count, so two further facts go on a [`Notice`]:
//!
//! | Posted by | As | Changed to | By |
//! |---|---|---|---|
//! | `try_remove_if`, before its closure runs | the entry's address | [`OVER`] | any accessor of that entry |
//! | a starved `access_or_insert` | [`WANTED`] | an entry's address with [`KEPT`] | the proposal that gives it that entry |
//!
//! A kept entry is in use, just as if it were counted. Nobody looks for notices while the map has none.

use waitless_reclaim::hp::parts::Notice;
use waitless_reclaim::sync::{self, Ordering};
use waitless_reclaim::thread::Thread;

use super::locate::{Lost, retry};
use crate::line_table::RawMap;
use crate::line_table::entries::entry::Entry;
use crate::line_table::entries::held::{Counted, Held};
use crate::line_table::helping::request::{Action, Change, Refusal};
use crate::line_table::layout::hash::ShortHash;
use crate::line_table::layout::word::Word;

const OVER: usize = 1;
const WANTED: usize = 2;
const KEPT: usize = 4;

fn address(entry: Word) -> usize {
    entry.pointer::<u8>().addr()
}

impl Change {
    fn notice(&self) -> &Notice {
        self.notice.as_ref().expect("this action comes with a notice")
    }

    /// Marks `entry` as in use for the owner of this request, unless that has happened before.
    pub(crate) fn keep(&self, entry: Word) {
        self.notice().posted().replace(WANTED, address(entry) | KEPT);
    }
}

impl<K, V> RawMap<K, V> {
    /// Runs `work` with a notice that others will look for.
    fn with_notice<R>(&self, word: usize, work: impl FnOnce(Notice) -> R) -> R {
        struct Open<'a>(&'a sync::AtomicUsize);

        impl Drop for Open<'_> {
            fn drop(&mut self) {
                // ORDERING: as below.
                self.0.fetch_sub(1, Ordering::SeqCst);
            }
        }

        Thread::with(|me| {
            let notice = Notice::post(me, word);
            // ORDERING: SeqCst pairs with the load in `has_notices`, and publishes the notice. Either an
            // accessor finds it, or a later load of ours finds that accessor's count.
            self.notices.fetch_add(1, Ordering::SeqCst);
            let _open = Open(&self.notices);
            work(notice)
        })
    }

    fn has_notices(&self) -> bool {
        // ORDERING: see `with_notice`.
        self.notices.load(Ordering::SeqCst) != 0
    }

    /// Counts an accessor, and tells whoever is judging the entry.
    fn count(&self, held: &Held<K, V>) -> Counted<K, V> {
        let counted = held.count();
        if self.has_notices() {
            Notice::for_each(|posted| posted.replace(address(held.entry.0), OVER));
        }
        counted
    }

    /// Whether `request` must leave `entry` alone. Each of the three facts is set before the one above
    /// it ends, so they are read in this order.
    ///
    /// # Safety
    ///
    /// The entry must be protected.
    pub(crate) unsafe fn is_in_use(&self, request: &Change, entry: Entry<K, V>) -> bool {
        sync::seq_cst_gap();
        let mut kept = false;
        if self.has_notices() {
            Notice::for_each(|posted| kept |= posted.get() == address(entry.0) | KEPT);
        }
        // SAFETY: the caller's promise.
        kept || unsafe { entry.has_accessors() }
            || request.action == Action::RemoveUntouched && request.notice().posted().get() == OVER
    }

    /// An accessor to an entry that was found, unless it has been killed. That takes effect just
    /// after the killing.
    fn enter(&self, held: Held<K, V>) -> Option<Counted<K, V>> {
        let (counted, hash) = (self.count(&held), held.hash());
        drop(held);
        self.get(hash, |_| false);
        (!counted.is_killed()).then_some(counted)
    }

    /// Like [`get`](Self::get), but counted.
    pub(crate) fn access(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Counted<K, V>> {
        self.enter(self.find(hash, is_it)?)
    }
}

impl<K: Eq, V> RawMap<K, V> {
    /// An accessor to the entry of `key`, which is added if there is none.
    pub(crate) fn access_or_insert(&self, hash: ShortHash, key: K, value: V) -> Counted<K, V> {
        self.prepare();
        let fresh = self.as_author(|author| self.fresh(author, hash, key, Some(value)));
        let (word, mut fresh) = (fresh.entry().0, Some(fresh));
        // It is counted from the start. This is declared after the entry, so it is dropped first.
        // SAFETY: nobody can retire it before it is linked.
        let ours = unsafe { Held::<K, V>::new(word, word.hazard()) }.count();
        self.requests.help(self);
        let attempted = self.as_author(|author| {
            retry(|first| {
                let present = self.try_link(author, hash, &mut fresh, false, first)?;
                present.map(|present| self.enter(present).ok_or(Lost)).transpose()
            })
        });
        let Some(unlinked) = fresh.take_if(|_| attempted.is_none()) else {
            let counted = attempted.flatten().unwrap_or(ours);
            // A panic in a destructor leaks a result that is on its way out, so the loser goes first.
            drop(fresh);
            return counted;
        };
        self.with_notice(WANTED, |notice| {
            let (request, present, unused) =
                self.request_link(Action::Access, unlinked, Some(notice));
            let Some(present) = present else { return ours };
            let counted = self.count(&present);
            // A late helper may keep the notice for long, and may not have marked it yet.
            for word in [WANTED, address(present.entry.0) | KEPT] {
                request.notice().posted().replace(word, OVER);
            }
            drop(unused);
            counted
        })
    }

    /// Removes the entry unless it has an accessor. Deciding that takes a proposal, so it always asks.
    pub(crate) fn try_remove(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Held<K, V>, Refusal> {
        self.requests.help(self);
        self.request_remove(Action::TryRemove, self.find(hash, is_it).ok_or(Refusal::Absent)?, None)
    }

    /// Removes the entry if `agrees`, and it has had no accessor since that began.
    pub(crate) fn try_remove_if(
        &self,
        hash: ShortHash,
        is_it: impl Fn(&K) -> bool,
        agrees: impl FnOnce(&K, &V) -> bool,
    ) -> Result<Held<K, V>, Refusal> {
        let held = self.find(hash, is_it).ok_or(Refusal::Absent)?;
        let judged = held.entry;
        let removed = self.with_notice(address(judged.0), |notice| {
            // SAFETY: it is held.
            if unsafe { judged.has_accessors() } {
                return Err(Refusal::InUse);
            }
            if !agrees(held.key(), held.value()) {
                return Err(Refusal::Declined);
            }
            self.requests.help(self);
            self.request_remove(Action::RemoveUntouched, held, Some(notice))
        })?;
        // The request protected the one while it found the other, so their addresses tell them apart.
        if removed.entry.0 == judged.0 { Ok(removed) } else { Err(Refusal::Replaced) }
    }
}
