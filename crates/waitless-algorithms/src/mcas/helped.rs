//! The slow path: an announced operation, which any thread drives and none may abort.
//!
//! Helpers take the words in order of address, putting a fresh *placement* in each. A placement
//! *counts* once a thread has seen it in its word and then seen the operation announced and
//! undecided. It stays there until the decision, so each row has only one that counts. One that a
//! late helper installs never does, even if the word has gone back to the expected value, and so
//! changes nothing.
//!
//! ORDERING: everything here is `SeqCst`, in one order with the words.

use smallvec::SmallVec;
use waitless_reclaim::hp::Hazard;
use waitless_reclaim::progress::{Operation, Record};
use waitless_reclaim::rc::{self, Contents, Descriptor, Pooled, TooDeep, Watch, WordAddress};
use waitless_reclaim::sync::{self, AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst, Slot};

use super::address::node_at;
use super::handover::Handover;
use super::row::{ANY, Differs, Row};

// Any other status is the index of the step that differed.
const UNDECIDED: usize = usize::MAX;
const SUCCEEDED: usize = usize::MAX - 1;
/// The owner has unwound, so its words may be gone.
const ABANDONED: usize = usize::MAX - 2;

/// Keeps a row's placement alive until the owner has taken it out of the word, so that the helper
/// that installed it is free to leave.
#[derive(Default)]
struct Keeper {
    /// Whichever of the two comes second finds this set, and frees the placement.
    one_has_come: AtomicBool,
    placement: Slot<Pooled<Placement>>,
}

// SAFETY: one helper writes the slot before its swap, and the second to swap takes it.
unsafe impl Sync for Keeper {}

impl Keeper {
    /// # Safety
    ///
    /// Only the installer of the placement that counts may call this, once.
    unsafe fn keep(&self, placement: Pooled<Placement>) {
        // SAFETY: the caller's promise.
        unsafe {
            self.placement.write(placement);
            self.come();
        }
    }

    /// # Safety
    ///
    /// Besides `keep`, only the owner may call this, once, when the placement has left the word.
    unsafe fn come(&self) {
        if self.one_has_come.swap(true, SeqCst) {
            // SAFETY: both have come, so it is full and in no word.
            unsafe { self.placement.clear() };
        }
    }
}

struct Step {
    word: WordAddress,
    /// Its place among the caller's rows.
    row: usize,
    expected: u64,
    new: u64,
    /// The value that differed, or the one that [`ANY`] matched.
    found: AtomicU64,
    /// How many hazards the owner wants on that value, which is then a cell's.
    guards: usize,
    hazards: Handover<Vec<Hazard>>,
    keeper: Keeper,
}

struct Request {
    status: AtomicUsize,
    /// Every step before this has a placement that counts. It never falls back, or a slow helper
    /// could send the others over the same steps again and again.
    reached: AtomicUsize,
    steps: SmallVec<[Step; 8]>,
}

#[doc(alias = "Helper")]
struct Placement {
    request: Record<Request>,
    before: u64,
    after: u64,
    counts: AtomicBool,
}

impl Placement {
    fn is_of(&self, request: &Request) -> bool {
        std::ptr::eq(&*self.request, request)
    }

    /// Makes it count for `step`, unless the operation has been decided. The caller has just seen it
    /// in the word.
    fn confirm(&self, step: &Step) -> bool {
        // Until the decision the cell keeps its value, so the check below confirms these too.
        let hazards = (step.guards > 0 && !step.hazards.is_filled()).then(|| {
            (0..step.guards).map(|_| Hazard::publishing(node_at::<()>(self.before))).collect()
        });
        sync::seq_cst_gap();
        // Once the owner has unwound, nothing guards the expected value, and its address may be reused.
        let undecided = Request::is_wanted(&self.request);
        if undecided {
            hazards.into_iter().for_each(|hazards| step.hazards.offer(hazards));
            self.counts.store(true, SeqCst);
            if step.expected == ANY {
                step.found.store(self.before, SeqCst);
            }
        }
        undecided
    }
}

impl Descriptor for Placement {
    fn complete(&self, word: &rc::Word, this: Contents) -> Result<(), TooDeep> {
        while !self.request.is_complete() {
            Request::attempt(&self.request, &());
        }
        word.resolve(this, self.logical_value(word));
        Ok(())
    }

    fn logical_value(&self, _: &rc::Word) -> u64 {
        if self.request.status.load(SeqCst) == SUCCEEDED && self.counts.load(SeqCst) {
            self.after
        } else {
            self.before
        }
    }
}

/// Whether completing this descriptor would mean finishing a whole operation.
pub(super) fn is_undecided(watch: &Watch) -> bool {
    watch.downcast::<Placement>().is_some_and(|placement| !placement.request.is_complete())
}

/// Why driving an operation stopped short of its next step.
enum Stop {
    /// It has been decided, or a rival made progress.
    Moved,
    /// This undecided operation holds the word.
    Blocked(Record<Request>),
}

impl Request {
    fn decide(&self, status: usize) {
        _ = self.status.compare_exchange(UNDECIDED, status, SeqCst, SeqCst);
        sync::seq_cst_gap();
    }

    /// Whether it is undecided, and its owner still there. Otherwise it is decided when this returns.
    fn is_wanted(this: &Record<Self>) -> bool {
        let undecided = !this.is_complete();
        let abandoned = undecided && !Record::is_announced(this);
        if abandoned {
            this.decide(ABANDONED);
        }
        undecided && !abandoned
    }

    fn drive(this: &Record<Self>) -> Result<(), Stop> {
        let mut index = this.reached.load(SeqCst);
        while index < this.steps.len() {
            Self::place(this, index)?;
            let advanced = this.reached.compare_exchange(index, index + 1, SeqCst, SeqCst);
            index = advanced.err().unwrap_or(index + 1);
        }
        this.decide(SUCCEEDED);
        Ok(())
    }

    /// Sees to it that step `index` has a placement that counts.
    #[doc(alias = "mcas_remove")]
    fn place(this: &Record<Self>, index: usize) -> Result<(), Stop> {
        let step = &this.steps[index];
        // SAFETY: the owner borrows the words for as long as it is announced.
        let word = unsafe { step.word.protect(|| Self::is_wanted(this)) }.ok_or(Stop::Moved)?;
        let seen = word.peek();
        let Some(before) = seen.value() else {
            let watch = word.watch(seen).ok_or(Stop::Moved)?;
            return match watch.downcast::<Placement>() {
                Some(ours) if ours.is_of(this) => {
                    ours.confirm(step).then_some(()).ok_or(Stop::Moved)
                }
                Some(other) if !other.request.is_complete() => {
                    Err(Stop::Blocked(other.request.clone()))
                }
                // A claim, which this aborts, or what a decided operation has left. Neither nests.
                _ => {
                    _ = watch.complete(&word, seen);
                    Err(Stop::Moved)
                }
            };
        };
        if step.expected != ANY && before != step.expected {
            step.found.store(before, SeqCst);
            this.decide(index);
            return Err(Stop::Moved);
        }
        let after = if step.new == ANY { before } else { step.new };
        let placement = rc::get_descriptor(Placement {
            request: this.clone(),
            before,
            after,
            counts: AtomicBool::new(false),
        });
        // SAFETY: the keeper holds it until the owner has taken it out, or we take it out below.
        unsafe { word.install_without_helping(seen, Pooled::marked(&placement)) }
            .map_err(|_| Stop::Moved)?;
        if placement.confirm(step) {
            // SAFETY: we installed the one placement of this step that came before the decision.
            unsafe { step.keeper.keep(placement) };
            return Ok(());
        }
        word.resolve(Pooled::marked(&placement), placement.logical_value(&word));
        Err(Stop::Moved)
    }
}

impl Operation for Request {
    fn is_complete(&self) -> bool {
        self.status.load(SeqCst) != UNDECIDED
    }

    /// Follows a chain of conflicts in a loop, so the stack does not grow. Each link waits on a
    /// higher address than the last, so the chain has no cycle.
    #[doc(alias = "mcas_complete")]
    fn attempt(this: &Record<Self>, (): &()) {
        let mut result = Self::drive(this);
        while let Err(Stop::Blocked(other)) = result
            && !this.is_complete()
        {
            result = Self::drive(&other);
        }
    }
}

/// Announces `rows`, and returns once they have been applied or refused. It takes effect at the
/// decision to succeed, or at the load that found a row different. On success, each row that expected
/// [`ANY`] is passed to `matched` with the value that it had, and with as many hazards on that as
/// `guards` asks for. Only a cell's row may ask, in an operation where no row can differ.
///
/// # Safety
///
/// The words must be distinct, and borrowed throughout.
#[cold]
pub(super) unsafe fn execute(
    rows: &[Row],
    guards: impl Fn(usize) -> usize,
    mut matched: impl FnMut(usize, u64, Vec<Hazard>),
) -> Result<(), Differs> {
    let step = |(index, row): (usize, &Row)| Step {
        // SAFETY: the caller's promise.
        word: unsafe { row.word() }.address(),
        row: index,
        expected: row.expected,
        new: row.new,
        found: AtomicU64::default(),
        guards: guards(index),
        hazards: Handover::new(),
        keeper: Keeper::default(),
    };
    let mut steps: SmallVec<[Step; 8]> = rows.iter().enumerate().map(step).collect();
    steps.sort_unstable_by_key(|step| step.word);
    let request =
        Request { status: AtomicUsize::new(UNDECIDED), reached: AtomicUsize::new(0), steps };
    // The pool may run a stranger's destructor. If that panics, the placements leak.
    let request = rc::announcements().complete(&(), request);
    sync::seq_cst_gap();
    for step in &request.steps {
        // SAFETY: the caller's promise.
        let word = unsafe { rows[step.row].word() };
        if let Some(watch) = word.watch(word.peek())
            && watch.downcast::<Placement>().is_some_and(|placement| placement.is_of(&request))
        {
            word.resolve(watch.marked(), watch.logical_value(word));
        }
        // SAFETY: we are the owner, and a placement from before the decision has just been removed.
        unsafe { step.keeper.come() };
    }
    if let Some(step) = request.steps.get(request.status.load(SeqCst)) {
        return Err(Differs { row: step.row, found: step.found.load(SeqCst) });
    }
    for step in request.steps.iter().filter(|step| step.expected == ANY) {
        // SAFETY: the operation has succeeded, so every step was confirmed, and we are the owner.
        let hazards = if step.guards > 0 { unsafe { step.hazards.take() } } else { Vec::new() };
        matched(step.row, step.found.load(SeqCst), hazards);
    }
    Ok(())
}
