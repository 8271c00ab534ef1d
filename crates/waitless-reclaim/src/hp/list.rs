//! One seat's retired objects.
//!
//! They wait in a queue. When enough are new, one barrier and one scan of the hazard slots *seal*
//! them all. Each later retirement then examines a few sealed ones against that scan, so no call
//! frees a whole batch, and the allocator sees frees and allocations in turn.

use std::collections::VecDeque;
use std::mem;

use super::{Retired, slots};
use crate::sync::{AtomicUsize, Ordering, UnsafeCell, barrier};
use crate::thread::Thread;

/// The size at which batches stop growing.
const BATCH: usize = 1024;
/// An object of this size is worth a barrier of its own.
const LARGE: usize = 8 << 10;
/// How many objects a call examines when the list is longer than a batch.
const CATCH_UP: usize = 4;
/// The most that one seal takes over from an empty seat.
const ADOPT: usize = 256;

#[derive(Default)]
struct Private {
    queue: VecDeque<Retired>,
    /// How many at the front of the queue were retired before `protected` was read.
    sealed: usize,
    /// How many of those can go out one for one, with nothing else to do. Zero while collecting.
    steady: usize,
    /// How many have been added since the last seal.
    fresh: usize,
    large: Vec<Retired>,
    /// Unprotected objects that are being freed a piece at a time.
    crumbling: Vec<Retired>,
    /// The addresses that the last scan found, sorted.
    protected: Vec<usize>,
    /// How many slots the last scan read.
    slots: usize,
    /// How many have ever been added.
    total: usize,
    /// How many more the call that is collecting may examine.
    budget: usize,
    /// A call is collecting further up the stack.
    collecting: bool,
    /// A large object waits for its seal.
    urgent: bool,
}

impl Private {
    fn batch(&self) -> usize {
        (self.total / 4).clamp(1, BATCH.max(self.slots / 4))
    }

    #[inline]
    fn add(&mut self, object: Retired) {
        if !object.is_below(LARGE) {
            self.large.push(object);
            self.urgent = true;
        } else {
            if self.queue.len() == self.queue.capacity() {
                // A queue peaks just above a batch, so doubling would leave half of it unused.
                self.queue.reserve_exact(self.queue.len() / 4 + 4);
            }
            self.queue.push_back(object);
            self.fresh += 1;
        }
    }

    fn len(&self) -> usize {
        self.queue.len() + self.large.len() + self.crumbling.len()
    }
}

enum Step {
    Seal,
    Free(Retired),
    Skip,
    Stop,
}

/// The methods that take a [`Thread`] are called only on that thread's own list.
#[derive(Default)]
pub(super) struct List {
    private: UnsafeCell<Private>,
    len: AtomicUsize,
}

// SAFETY: only the seat's holder touches `private`.
unsafe impl Sync for List {}

impl List {
    #[inline(always)]
    fn private<R>(&self, _: &Thread, work: impl FnOnce(&mut Private) -> R) -> R {
        // SAFETY: the caller holds this list's seat, and no `work` runs a destructor or nests.
        self.private.with_mut(|private| work(unsafe { &mut *private }))
    }

    pub(super) fn len(&self) -> usize {
        // ORDERING: a statistic, written only by the seat's holder.
        self.len.load(Ordering::Relaxed)
    }

    fn count(&self, private: &Private) {
        // ORDERING: as in `len`.
        self.len.store(private.len(), Ordering::Relaxed);
    }

    /// Adds `object` and examines a few. `adopt` is called before each seal.
    #[inline(always)]
    pub(super) fn retire(&self, me: &Thread, object: Retired, adopt: impl Fn()) {
        // Nearly always, one comes in and one goes out, and nothing else needs looking at.
        let oldest = self.private(me, |private| {
            if private.steady == 0
                || !object.is_below(LARGE)
                || private.queue[0].is_among(&private.protected)
            {
                return Err(object);
            }
            let oldest = private.queue.pop_front().expect("a steady list has sealed objects");
            private.queue.push_back(object);
            // A batch ago is long enough to have left the cache, or the TLB.
            private.queue.get(1).inspect(|soon| soon.prefetch());
            (private.sealed, private.fresh, private.collecting) =
                (private.sealed - 1, private.fresh + 1, true);
            private.total = private.total.saturating_add(1);
            Ok((oldest, mem::take(&mut private.steady) - 1))
        });
        match oldest {
            Err(object) => self.retire_unsteadily(me, object, &adopt),
            Ok((oldest, steady)) => {
                // SAFETY: it was retired before a scan that did not find it.
                let kept = unsafe { oldest.free(false) };
                let quiet = self.private(me, |private| {
                    let quiet = kept.is_none() && private.budget == 0;
                    if quiet {
                        (private.steady, private.collecting) = (steady, false);
                    }
                    kept.into_iter().for_each(|kept| private.queue.push_back(kept));
                    quiet
                });
                if !quiet {
                    self.collect(me, &adopt);
                }
            }
        }
    }

    #[inline(never)]
    fn retire_unsteadily(&self, me: &Thread, object: Retired, adopt: &dyn Fn()) {
        let nested = self.private(me, |private| {
            private.steady = 0;
            private.add(object);
            private.total = private.total.saturating_add(1);
            // What a destructor retires is paid for by the call that ran it, without recursion.
            private.budget += if private.queue.len() > private.batch() { CATCH_UP } else { 1 };
            mem::replace(&mut private.collecting, true)
        });
        if !nested {
            self.crumble(me);
            self.collect(me, adopt);
        }
    }

    /// Does what a retirement would for the objects that are freed in pieces, if there are any.
    pub(super) fn nudge(&self, me: &Thread) {
        let start = self.private(me, |private| {
            let waiting = private.large.iter().any(Retired::is_in_pieces);
            let start = !private.collecting && (waiting || !private.crumbling.is_empty());
            if start {
                (private.collecting, private.urgent) = (true, private.urgent || waiting);
                private.steady = 0;
            }
            start
        });
        if start {
            self.crumble(me);
            self.collect(me, &|| ());
        }
    }

    /// Examines everything once, and says whether that freed anything.
    pub(super) fn sweep(&self, me: &Thread) -> bool {
        let before = self.private(me, |private| {
            let start = !private.collecting && private.len() > 0;
            if start {
                (private.collecting, private.urgent, private.budget) = (true, true, private.len());
                private.steady = 0;
            }
            start.then(|| private.len().wrapping_sub(private.total))
        });
        before.is_some_and(|before| {
            while self.crumble(me) {}
            self.collect(me, &|| ());
            self.private(me, |private| {
                private.len().wrapping_sub(private.total) != before || !private.crumbling.is_empty()
            })
        })
    }

    /// Frees one more piece of an object, and says whether there was any.
    #[inline]
    fn crumble(&self, me: &Thread) -> bool {
        let Some(object) = self.private(me, |private| private.crumbling.pop()) else {
            return false;
        };
        std::hint::cold_path();
        // SAFETY: a scan has found it unprotected, and nobody can find it any more.
        if let Some(rest) = unsafe { object.free(false) } {
            self.private(me, |private| private.crumbling.push(rest));
        }
        true
    }

    #[inline(never)]
    fn collect(&self, me: &Thread, adopt: &dyn Fn()) {
        loop {
            match self.private(me, Self::next_step) {
                Step::Seal if self.seal(me, adopt) => {}
                Step::Free(object) => {
                    // SAFETY: it was retired before a scan that did not find it.
                    if let Some(kept) = unsafe { object.free(false) } {
                        self.private(me, |private| private.queue.push_back(kept));
                    }
                }
                Step::Skip => {}
                Step::Seal | Step::Stop => break,
            }
        }
        self.private(me, |private| {
            (private.collecting, private.budget) = (false, 0);
            let calm = !private.urgent
                && private.crumbling.is_empty()
                && private.queue.len() <= private.batch();
            private.steady = if calm { private.sealed } else { 0 };
            self.count(private);
        });
    }

    #[inline(always)]
    fn next_step(private: &mut Private) -> Step {
        if private.urgent {
            return Step::Seal;
        }
        if private.budget == 0 {
            return Step::Stop;
        }
        if private.sealed == 0 {
            return if private.fresh >= private.batch() { Step::Seal } else { Step::Stop };
        }
        (private.sealed, private.budget) = (private.sealed - 1, private.budget - 1);
        let Some(object) = private.queue.pop_front() else { return Step::Stop };
        if object.is_among(&private.protected) {
            private.queue.push_back(object);
            return Step::Skip;
        }
        Step::Free(object)
    }

    /// Seals the queue, and frees the large objects that it can.
    #[cold]
    fn seal(&self, me: &Thread, adopt: &dyn Fn()) -> bool {
        adopt();
        // ORDERING: pairs with the light barrier in `Hazard`: a reader that still found one of these
        // objects linked has published its address by now.
        if !barrier::heavy() {
            return false;
        }
        let unprotected: Vec<Retired> = self.private(me, |private| {
            let Private { protected, large, .. } = private;
            protected.clear();
            private.slots = slots::scan(|address| protected.push(address));
            protected.sort_unstable();
            (private.sealed, private.fresh, private.urgent) = (private.queue.len(), 0, false);
            large.extract_if(.., |object| !object.is_among(protected)).collect()
        });
        // SAFETY: each was retired before a scan that did not find it.
        for kept in unprotected.into_iter().filter_map(|object| unsafe { object.free(false) }) {
            self.private(me, |private| {
                if kept.is_in_pieces() { &mut private.crumbling } else { &mut private.large }
                    .push(kept)
            });
        }
        true
    }

    /// Takes over some of the objects of `other`, whose seat `visitor` holds.
    pub(super) fn adopt(&self, me: &Thread, other: &Self, visitor: &Thread) {
        other.private(visitor, |from| {
            // These are two lists, so the borrows do not overlap.
            self.private(me, |to| {
                let objects = std::iter::from_fn(|| {
                    from.large
                        .pop()
                        .or_else(|| from.crumbling.pop())
                        .or_else(|| from.queue.pop_back())
                });
                objects.take(ADOPT).for_each(|object| to.add(object));
                to.steady = 0;
                self.count(to);
            });
            if from.queue.is_empty() {
                from.queue = VecDeque::new();
            }
            from.steady = 0;
            from.sealed = from.sealed.min(from.queue.len());
            from.fresh = from.fresh.min(from.queue.len());
            other.count(from);
        });
    }
}

impl Drop for List {
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes the seat's holder.
        let private = self.private.with_mut(|private| mem::take(unsafe { &mut *private }));
        for object in private.queue.into_iter().chain(private.large).chain(private.crumbling) {
            // SAFETY: whoever retired it promised that no reader outlives the list.
            _ = unsafe { object.free(true) };
        }
    }
}
