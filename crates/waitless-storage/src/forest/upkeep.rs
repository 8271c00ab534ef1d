//! Starting, retiring and recycling generations. No user code runs under the lock.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_epoch::Collector;

use super::GcPoolForest;
use super::cutoff::Cutoffs;
use super::generation::Generation;
use super::grace::{Clock, Grace};
use crate::error::{Code, Result, fail};

/// What the upkeep lock guards. Each generation has one `Arc`, which unlike a `Box` may move while
/// readers point into it.
pub(super) struct State<T> {
    /// Oldest first; never empty once the forest is built.
    active: VecDeque<Arc<Generation<T>>>,
    retired: VecDeque<(Arc<Generation<T>>, Grace)>,
    clock: Clock,
    cutoffs: Cutoffs,
    /// Cloned into every generation that exists.
    seats: Arc<()>,
    desired: usize,
    started: u64,
    recycled: u64,
}

impl<T> State<T> {
    pub(super) fn new(collector: &Collector, desired: usize) -> Self {
        Self {
            active: VecDeque::new(),
            retired: VecDeque::new(),
            clock: Clock::new(collector),
            cutoffs: Cutoffs::default(),
            seats: Arc::new(()),
            desired,
            started: 0,
            recycled: 0,
        }
    }

    fn current(&self) -> &Generation<T> {
        self.active.back().expect("the youngest generation is never retired")
    }

    fn held(&self) -> usize {
        Arc::strong_count(&self.seats) - 1
    }
}

/// A forest's figures, from [`GcPoolForest::counts`]. Generations are numbered from 0, without wrapping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// The number of the oldest active generation.
    #[doc(alias = "head_nowrap")]
    pub head: u64,
    /// The number of the youngest, which allocations use.
    #[doc(alias("curr", "curr_nowrap"))]
    pub current: u64,
    /// One past the youngest.
    #[doc(alias = "tail_nowrap")]
    pub tail: u64,
    /// The generations whose pointers resolve.
    pub active_generations: usize,
    /// The generations that are retired but still hold memory.
    pub retired_generations: usize,
    /// How many generations have started in the memory of an older one.
    pub recycled_generations: u64,
    /// The segments of the active generations.
    pub segments: usize,
    /// The segments of the youngest generation that no hint has claimed.
    pub ready_segments: usize,
    /// The values allocated in the active generations.
    pub allocated: usize,
    /// How many of those have been deallocated.
    pub deallocated: usize,
}

impl<T> GcPoolForest<T> {
    /// Starts a generation at the LSN `now`, and returns its number. Allocations move to it.
    ///
    /// Given a `low_water_mark`, it first retires what it must and can to stay within the desired
    /// number, and reuses the memory of a retired generation if no guard can still see it. `None`
    /// forbids both. A `now` below the start of the youngest generation is raised to that.
    ///
    /// `now` is the end of the log, read just before the call. A transaction may begin after that and
    /// still allocate in the old generation, so that can be retired only once a *later* call has told of
    /// an LSN, and the mark has passed it. [`advance_with`](Self::advance_with) needs no later call.
    ///
    /// If the ring is full only for want of such an LSN, and the youngest generation is still unused, that
    /// one stays the youngest.
    ///
    /// # Progress
    ///
    /// Blocking, on other upkeep; never on a guard.
    ///
    /// # Errors
    ///
    /// [`Code::BUSY`] if the ring is full, [`Code::OUT_OF_MEMORY`], or [`Code::TOO_LARGE`] if the
    /// process has used up its 2⁵⁵ addresses. The youngest generation then stays in use.
    #[doc(alias = "advance_generation")]
    pub fn advance(&self, low_water_mark: Option<u64>, now: u64) -> Result<u64> {
        let _visit = self.visit(now);
        self.turn_over(low_water_mark, now)
    }

    /// [`advance`](Self::advance), which reads the end of the log itself: once before it starts the
    /// generation, and once after. The older ones can be retired when the mark has passed the second.
    ///
    /// # Progress
    ///
    /// As for `advance`. `now` runs under no lock.
    ///
    /// # Errors
    ///
    /// As for `advance`.
    pub fn advance_with(
        &self,
        low_water_mark: Option<u64>,
        mut now: impl FnMut() -> u64,
    ) -> Result<u64> {
        let advanced = self.turn_over(low_water_mark, now());
        let youngest = self.state.lock().started - 1;
        let now = now();
        self.state.lock().cutoffs.close_below(youngest, now);
        advanced
    }

    /// Learns what it can from an LSN that this thread read before the call.
    fn visit(&self, now: u64) -> impl Drop {
        struct Visit<'a, T>(&'a GcPoolForest<T>);

        impl<T> Drop for Visit<'_, T> {
            fn drop(&mut self) {
                let State { cutoffs, started, .. } = &mut *self.0.state.lock();
                cutoffs.leave(*started - 1);
            }
        }

        let State { cutoffs, started, .. } = &mut *self.state.lock();
        cutoffs.enter(*started - 1, now);
        Visit(self)
    }

    fn turn_over(&self, low_water_mark: Option<u64>, now: u64) -> Result<u64> {
        if let Some(mark) = low_water_mark {
            let mut state = self.state.lock();
            let keep = state.desired - 1;
            self.withdraw(&mut state, mark, keep);
        }
        let spare = self.reclaim().filter(|_| low_water_mark.is_some());
        let mut state = self.state.lock();
        // While the log stands still no mark passes a cutoff, but then nothing needs a new generation.
        let is_idle = state.current().is_unused()
            && state
                .active
                .get(1)
                .zip(low_water_mark)
                .is_some_and(|(next, mark)| next.epoch <= mark);
        if is_idle && spare.is_none() && state.active.len() == self.shape.max_generations {
            return Ok(state.started - 1);
        }
        self.begin(&mut state, spare, now)
    }

    /// Retires every generation that no running transaction can have allocated in, and returns how many.
    /// Their pointers stop resolving at once. `low_water_mark` is the LSN of the oldest running
    /// transaction, and must be above an LSN that was read after the next generation began; see
    /// [`advance`](Self::advance). `u64::MAX` retires all but the youngest.
    ///
    /// It then drops the values of all retired generations that no guard can still see, and frees
    /// them. Given `recycle_now`, and fewer active generations than desired, one of them instead
    /// becomes the youngest, starting at that LSN. `None` forbids recycling.
    ///
    /// # Progress
    ///
    /// Blocking, on other upkeep; never on a guard.
    #[doc(alias = "retire_generations")]
    pub fn retire(&self, low_water_mark: u64, recycle_now: Option<u64>) -> usize {
        let _visit = recycle_now.map(|now| self.visit(now));
        let retired = self.withdraw(&mut self.state.lock(), low_water_mark, 1);
        if let (Some(spare), Some(now)) = (self.reclaim(), recycle_now) {
            let mut state = self.state.lock();
            if state.active.len() < state.desired {
                // Only a lack of addresses can fail it. The memory is then freed, and `advance` reports.
                let _ = self.begin(&mut state, Some(spare), now);
            }
        }
        retired
    }

    /// Adds up to `segments` ready segments to the youngest generation, and returns how many fitted.
    ///
    /// # Progress
    ///
    /// Blocking, on other upkeep.
    ///
    /// # Errors
    ///
    /// [`Code::OUT_OF_MEMORY`]. The segments made until then stay.
    #[doc(alias = "preallocate_segments")]
    pub fn preallocate(&self, segments: usize) -> Result<usize> {
        self.state.lock().current().grow(segments, self.shape.segment_len)
    }

    /// The number of active generations at which advancing recycles instead of adding.
    ///
    /// # Progress
    ///
    /// Blocking, on upkeep.
    pub fn desired_generations(&self) -> usize {
        self.state.lock().desired
    }

    /// Changes the desired number, for later upkeep to act on.
    ///
    /// # Progress
    ///
    /// Blocking, on other upkeep.
    ///
    /// # Errors
    ///
    /// [`Code::BAD_ARGUMENT`] unless it is from 2 to the size of the ring.
    pub fn set_desired_generations(&self, generations: usize) -> Result<()> {
        self.shape.check_desired(generations)?;
        self.state.lock().desired = generations;
        Ok(())
    }

    /// The LSN at which the generation of this number began, if it is active.
    ///
    /// # Progress
    ///
    /// Blocking, on upkeep.
    #[doc(alias = "epochs")]
    pub fn epoch(&self, generation: u64) -> Option<u64> {
        let state = self.state.lock();
        let index = generation.checked_sub(state.started - state.active.len() as u64)?;
        Some(state.active.get(usize::try_from(index).ok()?)?.epoch)
    }

    /// Counts generations, segments and values. Allocations under way may be missed.
    ///
    /// # Progress
    ///
    /// Blocking, on upkeep. It reads a word for every 64 slots.
    pub fn counts(&self) -> Counts {
        let state = self.state.lock();
        let segments = state.active.iter().flat_map(|generation| generation.segments());
        let (segments, allocated, deallocated) = segments
            .map(|segment| segment.counts())
            .fold((0, 0, 0), |sum, (written, freed)| (sum.0 + 1, sum.1 + written, sum.2 + freed));
        Counts {
            head: state.started - state.active.len() as u64,
            current: state.started - 1,
            tail: state.started,
            active_generations: state.active.len(),
            retired_generations: state.held() - state.active.len(),
            recycled_generations: state.recycled,
            segments,
            ready_segments: state.current().ready(),
            allocated,
            deallocated,
        }
    }

    /// Makes a segment ready if none is, and says whether that could be done.
    pub(super) fn replenish(&self) -> Result<bool> {
        let state = self.state.lock();
        Ok(state.current().ready() > 0 || state.current().grow(1, self.shape.segment_len)? > 0)
    }

    /// Retires the generations that `mark` has passed, but for the youngest `keep`.
    fn withdraw(&self, state: &mut State<T>, mark: u64, keep: usize) -> usize {
        let (head, spare) =
            (state.started - state.active.len() as u64, state.active.len().saturating_sub(keep));
        let count =
            (head..).take(spare).take_while(|&it| state.cutoffs.is_passed(it, mark)).count();
        state.cutoffs.forget_below(head + count as u64);
        for generation in state.active.drain(..count) {
            self.ring.withdraw(&generation);
            state.retired.push_back((generation, state.clock.start()));
        }
        count
    }

    /// Frees the retired generations that no guard can see, but returns one of them, emptied.
    fn reclaim(&self) -> Option<Generation<T>> {
        let mut unseen: Vec<_> = {
            let State { retired, clock, .. } = &mut *self.state.lock();
            clock.hurry(&retired.back()?.1);
            let count = retired.iter().take_while(|(_, grace)| grace.is_over()).count();
            retired
                .drain(..count)
                .filter_map(|(generation, _)| Arc::into_inner(generation))
                .collect()
        };
        let mut spare = unseen.pop()?;
        drop(unseen);
        spare.clear();
        Some(spare)
    }

    /// Starts a generation, in `spare` if there is one.
    pub(super) fn begin(
        &self,
        state: &mut State<T>,
        spare: Option<Generation<T>>,
        now: u64,
    ) -> Result<u64> {
        let (name, recycled) = (&self.name, spare.is_some());
        let mut generation = match spare {
            Some(spare) => spare,
            None if state.held() >= self.shape.max_generations => fail!(
                Code::BUSY,
                "the ring of forest {name:?} is full, with {} generations active and {} retired but \
                 held by guards",
                state.active.len(),
                state.held() - state.active.len()
            ),
            None => {
                let fresh = Generation::new(self.shape.max_segments, Arc::clone(&state.seats));
                fresh.grow(self.shape.initial_segments, self.shape.segment_len)?;
                fresh
            }
        };
        let Some(base) = self.ring.take_addresses() else {
            fail!(Code::TOO_LARGE, "the process has no addresses left for forest {name:?}");
        };
        generation.base = base;
        generation.epoch = state.active.back().map_or(now, |youngest| youngest.epoch.max(now));
        state.active.push_back(Arc::new(generation));
        self.ring.publish(state.current());
        state.recycled += u64::from(recycled);
        state.started += 1;
        Ok(state.started - 1)
    }
}
