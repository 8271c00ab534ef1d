//! Freeing everything that can be, whichever thread retired it.

use std::ops::AddAssign;
use std::ptr;

use super::lane::Boxed;
use super::nesting::{self, Frame, Scope};
use super::{Deal, Item, List, is_free};
use crate::hp::scan;
use crate::sync::barrier;
use crate::thread::Thread;

/// Whose objects a sweep takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hp) enum Reach {
    Everybody,
    /// The caller's, which include what an earlier sweep left and what its destructors retired.
    Own,
}

#[derive(Clone, Copy, Default)]
pub(in crate::hp) struct Swept {
    freed_some: bool,
    left_some: bool,
}

impl AddAssign for Swept {
    fn add_assign(&mut self, other: Self) {
        self.freed_some |= other.freed_some;
        self.left_some |= other.left_some;
    }
}

/// Sweeps once, and again for as long as destructors retire more or may have dropped a guard. Only
/// the first sweep takes from others, so they cannot keep the caller here. Inside a destructor that
/// runs for one of `scopes` it does nothing.
pub(in crate::hp) fn sweep_until_done(scopes: [Scope; 2], sweep: impl Fn(&Thread, Reach) -> Swept) {
    if nesting::is_inside(scopes) {
        return;
    }
    Thread::with(|me| {
        Frame::run(scopes[0], |frame| {
            let mut reach = Reach::Everybody;
            loop {
                scan::expire();
                let Swept { freed_some, left_some } = sweep(me, reach);
                let again = frame.pay_all() || (freed_some && left_some);
                if !again {
                    break;
                }
                reach = Reach::Own;
            }
        });
    });
}

/// The [`Deal`] of a thread that borrows the structure.
pub(in crate::hp) fn in_order<I: Item, X>(
    _: &List<I, X>,
    objects: Vec<I>,
    free: &mut dyn FnMut(I),
) {
    objects.into_iter().for_each(free);
}

impl<I: Item, X: Default> List<I, X> {
    /// Frees every object that nothing protects. See [`Garbage::reclaim`](crate::hp::Garbage::reclaim).
    pub fn reclaim(&self) {
        sweep_until_done(self.scopes(), |me, reach| self.sweep(me, reach, in_order));
    }

    /// Frees every object, protected or not, but for those that a concurrent sweep has taken.
    ///
    /// # Safety
    ///
    /// No reader may use any of them again.
    pub(in crate::hp) unsafe fn abandon(&self) {
        Thread::with(|me| drop(self.seize(Some(me))));
    }

    /// Takes every bin that is not in use. Without `me`, the caller has the list to itself.
    pub(super) fn seize(&self, me: Option<&Thread>) -> Vec<Boxed<I>> {
        let own = me.map(|me| self.lanes.find(me).map_or(ptr::null(), ptr::from_ref));
        let (mut bins, mut marks) = (Vec::from_iter(self.common.take()), Vec::new());
        self.lanes.for_each_awake(|lane| {
            if own.is_none_or(|own| ptr::eq(own, lane)) {
                // SAFETY: we hold its seat or the whole list, and nothing calls this from a lane.
                bins.extend(unsafe { lane.take() });
            } else {
                marks.extend(lane.mark());
            }
            lane.is_awake()
        });
        // ORDERING: pairs with the light barrier in `Lane::enter`.
        let fenced = !marks.is_empty() && barrier::heavy().is_some();
        // SAFETY: that barrier followed the marks.
        bins.extend(marks.into_iter().filter_map(|mark| unsafe { mark.settle(fenced) }));
        if fenced {
            // This walk finds those lanes idle, so that the next can pass over them.
            self.waiting();
        }
        bins
    }

    /// Frees what it can of the objects within `reach`, and moves the rest to the caller's lane.
    pub(in crate::hp) fn sweep(&self, me: &Thread, reach: Reach, deal: Deal<I, X>) -> Swept {
        let mut bins = match reach {
            Reach::Everybody => self.seize(Some(me)),
            Reach::Own => {
                // SAFETY: as in `seize`.
                Vec::from_iter(self.lanes.find(me).and_then(|lane| unsafe { lane.take() }))
            }
        };
        // With every bin stamped first, the first barrier that one of them needs serves them all.
        bins.iter_mut().for_each(|bin| bin.with(|bin| bin.stamp()));
        let (mut swept, mut objects, mut barrier) = (Swept::default(), Vec::new(), 0);
        for bin in &mut bins {
            barrier = barrier.max(bin.with(|bin| bin.empty_into(&mut objects)));
            if bin.with(|bin| bin.len()) > 0 {
                swept.left_some = true;
                self.with_lane(me, None, |own| bin.with(|left| own.absorb(left)));
            }
        }
        deal(self, objects, &mut |object| match Self::free_whole(object, barrier) {
            Some(stays) => {
                swept.left_some = true;
                self.with_lane(me, None, |own| own.keep(stays, barrier));
            }
            None => swept.freed_some = true,
        });
        for mut bin in bins {
            if swept.left_some && self.quota.is_limited() {
                self.with_lane(me, None, |own| bin.with(|bin| own.take_share(bin)));
            }
            bin.with(|bin| bin.resign(&self.quota));
        }
        swept
    }

    fn free_whole(mut object: I, barrier: u64) -> Option<I> {
        if !is_free(&object, barrier) {
            return Some(object);
        }
        loop {
            // SAFETY: it is free.
            object = unsafe { object.free(false) }?;
            if !object.is_in_pieces() {
                return Some(object);
            }
        }
    }
}
