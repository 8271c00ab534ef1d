//! Progress assurance: the helping that turns a lock-free operation into a wait-free one.
//!
//! 1. Every operation that can make another fail starts with [`Announcements::help`], which costs
//!    one load while nobody is in trouble.
//! 2. It then tries its lock-free [`fast_path`], a fixed number of times.
//! 3. If that fails, it describes itself as an [`Operation`] and calls [`Announcements::complete`].
//!    Its rivals now work on it instead of against it.
//!
//! # The bound
//!
//! Each `help` finishes one announced operation, taking threads in rotation. So with *T* threads, a
//! rival completes at most *T* operations of its own before it works on yours, and yours ends after
//! at most [`FAST_ATTEMPTS`] + *T*² attempts, if an attempt fails only when a rival's succeeds. A
//! helper is bound by the same count, and looks at up to *T* threads to find its work. The
//! repository's `docs/helping.md` has the whole argument.
//!
//! # Examples
//!
//! A wait-free way to read two counters at one instant:
//!
//! ```
//! use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
//! use waitless_reclaim::progress::{self, Announcements, Operation, Record};
//!
//! type Counters = [AtomicU32; 2];
//!
//! fn try_sum([a, b]: &Counters) -> Option<u64> {
//!     let (first, second) = (a.load(SeqCst), b.load(SeqCst));
//!     (a.load(SeqCst) == first).then_some(u64::from(first) + u64::from(second))
//! }
//!
//! struct Sum(AtomicU64);
//!
//! impl Operation<Counters> for Sum {
//!     fn is_complete(&self) -> bool {
//!         self.0.load(SeqCst) != u64::MAX
//!     }
//!
//!     fn attempt(this: &Record<Self>, counters: &Counters) {
//!         if let Some(sum) = try_sum(counters) {
//!             let _ = this.0.compare_exchange(u64::MAX, sum, SeqCst, SeqCst);
//!         }
//!     }
//! }
//!
//! let (counters, readers) = (Counters::default(), Announcements::new());
//! let increment = |which: usize| {
//!     readers.help(&counters);
//!     counters[which].fetch_add(1, SeqCst);
//! };
//! let sum = || {
//!     progress::fast_path(|| try_sum(&counters))
//!         .unwrap_or_else(|| readers.complete(&counters, Sum(u64::MAX.into())).0.load(SeqCst))
//! };
//! increment(0);
//! increment(1);
//! assert_eq!(sum(), 2);
//! ```

mod record;
mod table;

pub use record::{Operation, Record};
pub use table::Announcements;

/// How many times [`fast_path`] tries.
#[doc(alias = "LIMIT")]
pub const FAST_ATTEMPTS: usize = if cfg!(waitless_loom) { 1 } else { 6 };

/// Calls `attempt` until it gives a result, at most [`FAST_ATTEMPTS`] times. Wait-free if `attempt`
/// is.
///
/// In builds with `--cfg waitless_sched`, a test can make this give up at once.
#[inline]
pub fn fast_path<R>(mut attempt: impl FnMut() -> Option<R>) -> Option<R> {
    if crate::sync::slow_path_is_forced() {
        return None;
    }
    (0..FAST_ATTEMPTS).find_map(|_| attempt())
}
