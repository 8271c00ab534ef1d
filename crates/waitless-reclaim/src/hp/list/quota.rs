//! A hard limit on a whole list, which its writers share out among themselves.

use crate::sync::{AtomicUsize, Ordering};

const UNLIMITED: usize = usize::MAX;

/// The part of the limit that no bin has taken.
///
/// ORDERING: it publishes nothing, so every access is relaxed.
pub(super) struct Quota(AtomicUsize);

impl Quota {
    crate::const_fn! {
        pub(super) fn new(limit: usize) -> Self {
            Self(AtomicUsize::new(limit))
        }
    }

    pub(super) fn is_limited(&self) -> bool {
        self.0.load(Ordering::Relaxed) != UNLIMITED
    }

    /// Moves a bin's `share` toward `wanted`, but keeps enough for the `held` objects that it has.
    /// Returns the new share, or `None` if there is no limit. A bin takes no more than it leaves, and
    /// tries once: without a share it frees at once, which is only slower.
    pub(super) fn settle(&self, share: &mut usize, wanted: usize, held: usize) -> Option<usize> {
        let spare = Some(self.0.load(Ordering::Relaxed)).filter(|&spare| spare != UNLIMITED)?;
        let fair = (*share + spare).div_ceil(2);
        let new = wanted.min(fair).max(held.min(*share));
        if new < *share {
            self.give_back(*share - new);
            *share = new;
        } else if new > *share {
            let left = spare - (new - *share);
            if self.0.compare_exchange(spare, left, Ordering::Relaxed, Ordering::Relaxed).is_ok() {
                *share = new;
            }
        }
        Some(*share)
    }

    pub(super) fn give_back(&self, share: usize) {
        if share != 0 {
            self.0.fetch_add(share, Ordering::Relaxed);
        }
    }
}
