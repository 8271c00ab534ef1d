//! The fast path: one descriptor, which only its owner installs.
//!
//! The owner puts its claim in each word, commits with one exchange, and takes the claim out again.
//! Nobody helps a claim along: a thread that is held up by one *aborts* it. So there is no late helper
//! that could install it a second time, and the rows need no order.

use waitless_reclaim::rc::{self, Contents, Descriptor, Pooled, TooDeep};
use waitless_reclaim::sync::{AtomicUsize, Ordering};

use super::engine::{self, Differs, FewRows, Row};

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

impl<R> Claim<R> {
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

/// Takes a claim out of the words that it has reached. Installing may help a stranger's operation,
/// which may panic, so this is a destructor.
struct Installed<'a> {
    rows: &'a [Row],
    claim: Contents,
    committed: bool,
}

impl Drop for Installed<'_> {
    #[inline]
    fn drop(&mut self) {
        for row in self.rows {
            // SAFETY: see `attempt`.
            unsafe { row.word() }
                .resolve(self.claim, if self.committed { row.new } else { row.expected });
        }
    }
}

/// One attempt. It takes effect at the commit, or at the exchange that finds a row different. `None`
/// means that another operation was in the way, or aborted this one.
///
/// # Safety
///
/// The words must be distinct, and borrowed throughout.
#[inline]
pub(super) unsafe fn attempt(rows: &[Row]) -> Option<Result<(), Differs>> {
    let mut few =
        rc::get_descriptor(Claim { status: AtomicUsize::new(OPEN), rows: FewRows::new() });
    // SAFETY: the claim is new, and then holds the same rows; the caller's promise.
    unsafe {
        match Pooled::get_mut(&mut few).rows.try_extend_from_slice(rows) {
            Ok(()) => attempt_with(rows, &few),
            Err(_) => attempt_many(rows),
        }
    }
}

/// # Safety
///
/// As for `attempt`.
#[cold]
unsafe fn attempt_many(rows: &[Row]) -> Option<Result<(), Differs>> {
    let mut sorted = Box::<[Row]>::from(rows);
    sorted.sort_unstable_by_key(Row::key);
    let claim = rc::get_descriptor(Claim { status: AtomicUsize::new(OPEN), rows: sorted });
    // SAFETY: the caller's promise.
    unsafe { attempt_with(rows, &claim) }
}

/// # Safety
///
/// As for `attempt`, and `claim` must be new and hold the same rows.
#[inline(always)]
unsafe fn attempt_with<R: Rows>(
    rows: &[Row],
    claim: &Pooled<Claim<R>>,
) -> Option<Result<(), Differs>> {
    let mut installed = Installed { rows: &[], claim: Pooled::marked(claim), committed: false };
    for (index, row) in rows.iter().enumerate() {
        // SAFETY: the word is borrowed, and `installed` takes the claim out before we return.
        let (word, result) = unsafe {
            (row.word(), row.word().install(Contents::of(row.expected), installed.claim))
        };
        if let Err(seen) = result {
            // Let go first, so that two owners never wait for each other.
            drop(installed);
            let differs = seen.value().map(|found| Err(Differs { row: index, found }));
            return differs.or_else(|| {
                engine::clear(word, seen);
                None
            });
        }
        installed.rows = &rows[..=index];
    }
    installed.committed = claim.decide(COMMITTED);
    installed.committed.then_some(Ok(()))
}
