//! Adding up the writers' tallies, at a cost that follows the writers who are still here.
//!
//! A tally stays when its thread exits, and cannot change until another thread takes that seat. So a
//! map with many writers keeps a *census*: the sum of the tallies in empty seats, and a list of the
//! other seats. It holds for as long as no thread comes or goes, and none starts to write.

use std::ptr::NonNull;

use waitless_reclaim::hp::{Hazard, Retired};
use waitless_reclaim::sync::{self, Ordering};
use waitless_reclaim::thread::{self, Thread};

use super::tally::{Tally, Totals};
use crate::line_table::RawMap;

/// So few tallies are as quick to add up as a census is to consult.
const FEW: usize = if sync::UNDER_TEST { 2 } else { 6 };

pub(crate) struct Census {
    /// The seats' turnover and the number of writers, read before the tallies.
    taken_at: (u64, usize),
    gone: Totals,
    present: Vec<usize>,
}

impl<K, V> RawMap<K, V> {
    /// The removals are read before the additions; see [`tally`](super::tally).
    #[inline]
    pub(crate) fn totals(&self) -> Totals {
        if self.entries.writers() > FEW { self.totals_of_many() } else { self.totals_of_all() }
    }

    #[inline]
    fn totals_of_all(&self) -> Totals {
        let Totals { mut adds, mut removals } = Totals::default();
        self.entries.for_each_extra(|_, tally| removals = removals.wrapping_add(tally.removals()));
        self.entries.for_each_extra(|_, tally| adds = adds.wrapping_add(tally.adds()));
        Totals { adds, removals }
    }

    /// It tries the shared census once, and otherwise takes its own and offers that.
    fn totals_of_many(&self) -> Totals {
        let (mut hazard, now) = (Hazard::new(), (thread::turnover(), self.entries.writers()));
        let seen = hazard.try_protect(&self.census);
        // SAFETY: the hazard protects it.
        let census = seen.and_then(NonNull::new).map(|census| unsafe { census.as_ref() });
        if let Some(census) = census.filter(|census| census.taken_at == now) {
            return self.add_up(census);
        }
        let mut census =
            Box::new(Census { taken_at: now, gone: Totals::default(), present: vec![] });
        self.entries.for_each_extra(|seat, tally| {
            let Census { gone, present, .. } = &mut *census;
            if thread::is_taken(seat) {
                present.push(seat);
            } else {
                gone.removals = gone.removals.wrapping_add(tally.removals());
                gone.adds = gone.adds.wrapping_add(tally.adds());
            }
        });
        let totals = self.add_up(&census);
        let Some(old) = seen else { return totals };
        let new = Box::into_raw(census);
        // ORDERING: Release pairs with the Acquire in `try_protect`.
        let replaced = self.census.compare_exchange(old, new, Ordering::Release, Ordering::Relaxed);
        drop(hazard);
        // SAFETY: ours was never published, or else our exchange has unlinked the old one.
        unsafe {
            match replaced {
                Err(_) => drop(Box::from_raw(new)),
                Ok(old) if old.is_null() => {}
                Ok(old) => Thread::with(|me| self.retire_rare(me, Retired::boxed(old))),
            }
        }
        totals
    }

    fn add_up(&self, census: &Census) -> Totals {
        let present = || census.present.iter().filter_map(|&seat| self.entries.extra_of(seat));
        let removals =
            present().map(Tally::removals).fold(census.gone.removals, usize::wrapping_add);
        // A newcomer may have added what one of these has removed.
        if census.taken_at != (thread::turnover(), self.entries.writers()) {
            return self.totals_of_all();
        }
        Totals {
            adds: present().map(Tally::adds).fold(census.gone.adds, usize::wrapping_add),
            removals,
        }
    }

    pub(crate) fn forget_census(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let census = NonNull::new(self.census.swap(std::ptr::null_mut(), Ordering::Relaxed));
        // SAFETY: it was boxed, and `&mut self` excludes its readers.
        drop(census.map(|census| unsafe { Box::from_raw(census.as_ptr()) }));
    }
}
