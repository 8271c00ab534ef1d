//! The fast path: one descriptor, which only its owner installs.
//!
//! The owner puts its claim in each word, commits with one exchange, and takes the claim out again.
//! Nobody helps a claim along: a thread that is held up by one *aborts* it. So there is no late helper
//! that could install it a second time, and the rows need no order.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use waitless_reclaim::rc::{self, Contents, Descriptor, Pooled, TooDeep};
use waitless_reclaim::sync::{AtomicUsize, Ordering};
use waitless_reclaim::thread::{PerThread, Thread};

use super::contention;
use super::engine::{self, Differs, FEW, FewRows, Row};

const OPEN: usize = 0;
const COMMITTED: usize = 1;
const ABORTED: usize = 2;

/// The rows, in a form that fits a pooled element.
trait Rows: Send + Sync + 'static {
    fn of(&self, key: usize) -> Option<&Row>;
}

impl Rows for FewRows {
    fn of(&self, key: usize) -> Option<&Row> {
        self.iter().find(|row| row.key() == key)
    }
}

/// Sorted by key.
impl Rows for Box<[Row]> {
    fn of(&self, key: usize) -> Option<&Row> {
        self.get(self.binary_search_by_key(&key, Row::key).ok()?)
    }
}

/// ORDERING: the status is `SeqCst`, in one order with the words.
struct Claim<R> {
    status: AtomicUsize,
    rows: R,
}

impl<R: Rows> Claim<R> {
    fn pooled(rows: R) -> Pooled<Self> {
        rc::get_descriptor(Self { status: AtomicUsize::new(OPEN), rows })
    }

    #[inline]
    fn decide(&self, status: usize) -> bool {
        self.status.compare_exchange(OPEN, status, Ordering::SeqCst, Ordering::SeqCst).is_ok()
    }
}

impl<R: Rows> Descriptor for Claim<R> {
    fn complete(&self, word: &rc::Word, this: Contents) -> Result<(), TooDeep> {
        self.decide(ABORTED);
        word.resolve(this, self.logical_value(word));
        Ok(())
    }

    fn logical_value(&self, word: &rc::Word) -> u64 {
        let row = self.rows.of(engine::key_of(word)).expect("a claim stands only in its own words");
        if self.status.load(Ordering::SeqCst) == COMMITTED { row.new } else { row.expected }
    }
}

/// A seat's last claim, which has left its words. Using it again spares a small operation two trips
/// to the pool, which would cost as much as its exchanges.
#[derive(Default)]
struct Spare(Cell<Option<Pooled<Claim<FewRows>>>>);

// SAFETY: only the seat's holder touches it.
unsafe impl Sync for Spare {}

waitless_reclaim::global! {
    static SPARES: ManuallyDrop<PerThread<Spare>> = ManuallyDrop::new(PerThread::new());
}

impl Spare {
    /// A claim that is in no word, and that nobody watches.
    #[inline(always)]
    fn take(&self) -> Pooled<Claim<FewRows>> {
        #[cold]
        fn renew(watched: Option<Pooled<Claim<FewRows>>>) -> Pooled<Claim<FewRows>> {
            drop(watched);
            Claim::pooled(FewRows::new())
        }
        match self.0.take() {
            Some(claim) if !Pooled::is_watched(&claim) => claim,
            other => renew(other),
        }
    }
}

/// Why a claim changed nothing.
enum Failure {
    /// This row's word held something else: another value, or a descriptor.
    Met(usize, Contents),
    Aborted,
}

/// One attempt, by an operation that has already helped. It takes effect at the commit, or at the
/// exchange that finds a row different. `None` means that another operation was in the way, or
/// aborted this one.
///
/// # Safety
///
/// The words must be distinct, and borrowed throughout.
#[inline(always)]
pub(super) unsafe fn attempt(rows: &[Row]) -> Option<Result<(), Differs>> {
    // SAFETY: the caller's promise.
    match unsafe { if rows.len() <= FEW { claim_few(rows) } else { claim_many(rows) } } {
        Ok(()) => Some(Ok(())),
        Err(Failure::Aborted) => None,
        Err(Failure::Met(row, seen)) => match seen.value() {
            Some(found) => Some(Err(Differs { row, found })),
            None => {
                // Our claim has left its words, so two owners never wait for each other.
                // SAFETY: the caller's promise.
                unsafe { contention::make_way(rows, row, seen) };
                None
            }
        },
    }
}

/// # Safety
///
/// As for `attempt`.
#[inline(always)]
unsafe fn claim_few(rows: &[Row]) -> Result<(), Failure> {
    Thread::with(
        #[inline(always)]
        |me| {
            let spare = SPARES.mine(me);
            let mut claim = spare.take();
            // SAFETY: it is in no word, and was not watched after it left the last.
            let blank = unsafe { Pooled::get_mut(&mut claim) };
            blank.status = AtomicUsize::new(OPEN);
            blank.rows.clear();
            rows.iter().for_each(|&row| blank.rows.push(row));
            // SAFETY: it is open and has these rows; the caller's promise.
            let result = unsafe { run(rows, &claim) };
            spare.0.set(Some(claim));
            result
        },
    )
}

/// # Safety
///
/// As for `attempt`.
#[cold]
unsafe fn claim_many(rows: &[Row]) -> Result<(), Failure> {
    let mut sorted = Box::<[Row]>::from(rows);
    sorted.sort_unstable_by_key(Row::key);
    // SAFETY: it is open and has these rows; the caller's promise.
    unsafe { run(rows, &Claim::pooled(sorted)) }
}

/// Installs `claim`, commits it, and takes it out again. Nothing in between can panic, since it helps
/// nobody and runs no destructor.
///
/// # Safety
///
/// As for `attempt`, and `claim` must be open, be in no word, and have the same rows.
#[inline(always)]
unsafe fn run<R: Rows>(rows: &[Row], claim: &Pooled<Claim<R>>) -> Result<(), Failure> {
    let marked = Pooled::marked(claim);
    let release = |rows: &[Row], value: fn(&Row) -> u64| {
        for row in rows {
            // SAFETY: the caller's promise.
            unsafe { row.word() }.resolve(marked, value(row));
        }
    };
    for (index, row) in rows.iter().enumerate() {
        // SAFETY: the word is borrowed, and every way out releases it.
        let installed =
            unsafe { row.word().install_without_helping(Contents::of(row.expected), marked) };
        if let Err(seen) = installed {
            release(&rows[..index], |row| row.expected);
            return Err(Failure::Met(index, seen));
        }
    }
    if !claim.decide(COMMITTED) {
        release(rows, |row| row.expected);
        return Err(Failure::Aborted);
    }
    release(rows, |row| row.new);
    Ok(())
}
