//! Configuration.

use std::fmt;

use super::{GcPoolForest, Shortage};
use crate::error::{Code, Result, fail};

const MAX_GENERATIONS: usize = 1 << 16;
const MAX_SEGMENTS: usize = 1 << 16;
const MAX_SLOTS: usize = 1 << 24;

pub(super) type Wakeup<T> = Box<dyn Fn(&GcPoolForest<T>, Shortage) + Send + Sync>;

/// The sizes that a forest keeps for life.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub(super) segment_len: usize,
    pub(super) initial_segments: usize,
    pub(super) max_segments: usize,
    pub(super) max_generations: usize,
}

impl Shape {
    fn check(&self) -> Result<()> {
        within("max_generations", self.max_generations, 2, MAX_GENERATIONS)?;
        within("max_segments", self.max_segments, 1, MAX_SEGMENTS)?;
        within("initial_segments", self.initial_segments, 0, self.max_segments)?;
        within(
            "segment_len",
            self.segment_len,
            1,
            MAX_SLOTS / self.max_segments.next_power_of_two(),
        )
    }

    pub(super) fn check_desired(&self, desired: usize) -> Result<()> {
        within("desired_generations", desired, 2, self.max_generations)
    }
}

fn within(name: &str, value: usize, least: usize, most: usize) -> Result<()> {
    if !(least..=most).contains(&value) {
        fail!(Code::BAD_ARGUMENT, "{name} is {value}, but must be from {least} to {most}");
    }
    Ok(())
}

/// The settings of a new forest, from [`GcPoolForest::builder`].
///
/// # Progress
///
/// Nothing is shared, but for the counter of addresses in `build`, which is lock-free.
#[must_use]
pub struct Builder<T> {
    pub(super) name: String,
    pub(super) shape: Shape,
    pub(super) desired: Option<usize>,
    pub(super) first_lsn: u64,
    pub(super) wakeup: Option<Wakeup<T>>,
}

impl<T> Builder<T> {
    pub(super) fn new(name: String) -> Self {
        let shape = Shape {
            segment_len: 1024,
            initial_segments: 1,
            max_segments: 256,
            max_generations: 255,
        };
        Self { name, shape, desired: None, first_lsn: 0, wakeup: None }
    }

    /// The values in a segment: 1,024 by default. Times `max_segments` rounded up to a power of
    /// two, it may not pass 2²⁴.
    pub fn segment_len(mut self, values: usize) -> Self {
        self.shape.segment_len = values;
        self
    }

    /// The segments that a new generation starts with: 1 by default.
    pub fn initial_segments(mut self, segments: usize) -> Self {
        self.shape.initial_segments = segments;
        self
    }

    /// The most segments in a generation, from 1 to 65,536: 256 by default.
    pub fn max_segments(mut self, segments: usize) -> Self {
        self.shape.max_segments = segments;
        self
    }

    /// The size of the ring, from 2 to 65,536: 255 by default. Retired generations count against
    /// it until their memory is reclaimed.
    #[doc(alias = "GC_MAX_GENERATIONS")]
    pub fn max_generations(mut self, generations: usize) -> Self {
        self.shape.max_generations = generations;
        self
    }

    /// The number of active generations at which advancing recycles instead of adding, from 2 to
    /// `max_generations`: 5 by default, or the whole of a smaller ring.
    pub fn desired_generations(mut self, generations: usize) -> Self {
        self.desired = Some(generations);
        self
    }

    /// The LSN at which the first generation begins: 0 by default.
    pub fn first_lsn(mut self, lsn: u64) -> Self {
        self.first_lsn = lsn;
        self
    }

    /// Sets what an allocation calls when it finds no segment ready.
    ///
    /// It runs on the allocating thread, under that thread's guard but under no lock, and may use
    /// the forest freely. Allocations that it makes itself do not call it again.
    #[doc(alias("gc_wakeup_functor", "GcWakeupFunctor"))]
    pub fn on_wakeup(
        mut self,
        wakeup: impl Fn(&GcPoolForest<T>, Shortage) + Send + Sync + 'static,
    ) -> Self {
        self.wakeup = Some(Box::new(wakeup));
        self
    }

    /// Makes the forest, with one generation.
    ///
    /// # Errors
    ///
    /// [`Code::BAD_ARGUMENT`] names a setting that is out of range. Otherwise as for
    /// [`GcPoolForest::advance`].
    pub fn build(self) -> Result<GcPoolForest<T>> {
        self.shape.check()?;
        let desired = self.desired.unwrap_or(self.shape.max_generations.min(5));
        self.shape.check_desired(desired)?;
        GcPoolForest::start(self, desired)
    }
}

impl<T> fmt::Debug for Builder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("Builder");
        builder.field("name", &self.name).field("shape", &self.shape).finish_non_exhaustive()
    }
}
