//! How many objects a thread may keep waiting.
//!
//! An object may own memory that we cannot see, so no count of objects bounds the bytes. But a
//! thread can fill only so much memory in a given time. So the length of its queue follows the
//! number that it retires in one *period*: it doubles while batches end early, and drops at once
//! when one ends late. A thread that retires less than once a period keeps nothing.

use std::mem;

/// What a structure allows each of its writers.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most objects to keep waiting. One less than a power of two wastes no room.
    pub(super) most: usize,
    /// In nanoseconds.
    period: u64,
    /// The most retirements between two readings of the clock.
    pub(super) stride: usize,
    /// Whether one late batch is put down to the scheduler. Only where the count bounds the bytes.
    forgiving: bool,
}

const MOST: usize = 1023;
/// For objects that own nothing. A barrier can take as long as a thousand of the fastest writes, and
/// threads share one only if their batches outlast it.
const MOST_PLAIN: usize = 4095;
const PLAIN_PERIOD: u64 = 2_000_000;
/// A guess at what a small value with a destructor owns.
const UNSEEN: usize = 96;
/// A burst this short is not a busy thread, and should leave nothing behind.
const WARM_UP: u8 = if crate::sync::UNDER_TEST { 1 } else { 4 };

impl Limits {
    /// For objects of which nothing is known.
    pub const ANY: Self = Self { most: MOST, period: 100_000, stride: 16, forgiving: false };

    /// For small objects that own nothing, in a list that also has others.
    pub(in crate::hp) const SLIGHT: Self =
        Self { most: MOST_PLAIN / 2, period: PLAIN_PERIOD, forgiving: true, ..Self::ANY };

    /// For objects that are not to be batched.
    pub const NONE: Self = Self { most: 0, ..Self::ANY };

    /// For objects of type `T`, in about `room` bytes.
    #[inline]
    pub const fn of<T>(room: usize) -> Self {
        // Each has a slot in the ring, and a header in the allocator.
        let size = size_of::<T>() + 3 * size_of::<usize>();
        let (size, limits) = if mem::needs_drop::<T>() {
            (size + UNSEEN, Self::ANY)
        } else {
            // The count alone bounds the bytes, so the clock only has to notice a rare writer.
            (size, Self { most: MOST_PLAIN, period: PLAIN_PERIOD, stride: 128, forgiving: true })
        };
        let fit = if room / size > limits.most { limits.most } else { room / size };
        Self { most: (1 << (fit + 1).ilog2()) - 1, ..limits }
    }

    /// With short checkpoints, for a list that one operation may write to along with several others.
    pub(in crate::hp) const fn in_short_strides(self) -> Self {
        Self { stride: Self::ANY.stride, ..self }
    }
}

#[derive(Default)]
pub(super) struct Pace {
    /// How many objects the thread has earned the right to keep.
    pub(super) allowed: usize,
    /// The time at which this batch began, and how many objects had come in by then.
    began: (u64, u64),
    /// How many batches in a row have ended early while nothing was allowed.
    early: u8,
    /// The last batch ended late.
    late: bool,
}

impl Pace {
    /// Ends the batch if it is full or its period is over, and says whether it did.
    pub(super) fn observe(&mut self, now: u64, total: u64, limits: Limits) -> bool {
        // The structure may have shrunk. A call that brings nothing to batch says nothing of that.
        if limits.most > 0 {
            self.allowed = self.allowed.min(limits.most);
        }
        let (elapsed, count) = (now.wrapping_sub(self.began.0), total - self.began.1);
        if count < self.allowed.max(1) as u64 && elapsed <= limits.period {
            return false;
        }
        self.began = (now, total);
        let fit = (count.saturating_mul(limits.period) / elapsed.max(1)).min(2 * MOST_PLAIN as u64)
            as usize;
        let was_late = mem::replace(&mut self.late, fit == 0 || 2 * fit < self.allowed);
        if limits.forgiving && self.late && !was_late && self.allowed > 0 {
            return true;
        }
        // Between half and double it stays as it is, so that noise does not move it.
        if fit == 0 {
            self.halt();
        } else if self.allowed == 0 && self.early != WARM_UP {
            self.early += 1;
        } else if fit > 2 * self.allowed {
            self.allowed = 2 * self.allowed + 1;
        } else if 2 * fit < self.allowed {
            self.allowed = (1 << (fit + 1).ilog2()) - 1;
        }
        self.allowed = self.allowed.min(limits.most);
        true
    }

    /// Starts again from nothing.
    pub(super) fn halt(&mut self) {
        (self.allowed, self.early) = (0, 0);
    }

    /// Leaves out time that went on a barrier or a scan, or short batches would keep themselves short.
    pub(super) fn excuse(&mut self, nanos: u64) {
        self.began.0 = self.began.0.wrapping_add(nanos);
    }
}

#[cfg(all(test, not(waitless_loom)))]
mod tests {
    use super::*;

    /// Retires `count` objects, one every `gap` nanoseconds, and gives what is then allowed.
    fn run(pace: &mut Pace, (now, total): &mut (u64, u64), count: u64, gap: u64) -> usize {
        for _ in 0..count {
            (*now, *total) = (*now + gap, *total + 1);
            pace.observe(*now, *total, Limits::ANY);
        }
        pace.allowed
    }

    #[test]
    fn a_queue_holds_between_half_a_period_and_two() {
        let (mut pace, mut clock) = (Pace::default(), (1 << 40, 0));
        for gap in [20, 50_000, 300, 9_000, 150, 99_000, 1_000] {
            let span = gap * run(&mut pace, &mut clock, 10_000, gap) as u64;
            assert!(span <= 200_000 && (span > 40_000 || pace.allowed == MOST), "{gap}: {span}");
        }
    }

    #[test]
    fn a_busy_past_is_forgotten_within_two_slow_retirements() {
        for busy in 5_000..6_100 {
            let (mut pace, mut clock) = (Pace::default(), (1 << 40, 0));
            assert_eq!(run(&mut pace, &mut clock, busy, 20), MOST);
            assert_eq!(run(&mut pace, &mut clock, 2, 1_000_000), 0);
        }
    }

    #[test]
    fn plain_values_outlast_one_pause_but_not_two() {
        let (mut pace, mut total, limits) = (Pace::default(), 0, Limits::of::<u64>(usize::MAX));
        let mut now = 1 << 40;
        let mut after = |count, gap| {
            for _ in 0..count {
                (now, total) = (now + gap, total + 1);
                pace.observe(now, total, limits);
            }
            pace.allowed
        };
        for _ in 0..3 {
            assert_eq!([after(20_000, 20), after(1, 1 << 30)], [MOST_PLAIN; 2]);
        }
        assert_eq!(after(1, 1 << 30), 0);
    }

    #[test]
    fn a_structure_that_shrinks_is_allowed_less_before_the_batch_ends() {
        let (large, small) = (Limits::of::<u64>(usize::MAX), Limits::of::<u64>(4096));
        for busy in 20_000..20_010 {
            let mut pace = Pace::default();
            (1..=busy).for_each(|total| _ = pace.observe((1 << 40) + 20 * total, total, large));
            assert_eq!(pace.allowed, MOST_PLAIN);
            pace.observe((1 << 40) + 20 * (busy + 1), busy + 1, small);
            assert_eq!(pace.allowed, small.most);
        }
    }

    #[test]
    fn what_does_not_fit_is_not_batched() {
        assert_eq!(Limits::of::<[u8; 9000]>(8192).most, 0);
        assert_eq!(Limits::of::<u64>(usize::MAX).most, MOST_PLAIN);
    }
}
