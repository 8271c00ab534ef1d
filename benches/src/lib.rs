//! What the benchmarks share: a harness that runs each contender beside its peers, a thread
//! runner, and real text.

pub mod commits;
pub mod corpus;
pub mod jobs;
pub mod keys;
pub mod latency;
pub mod maps;
mod plot;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub mod stepper;
mod suite;
mod threads;

pub use plot::bars;
pub use suite::{Outcome, Row, Suite, Work, geometric_mean, is_quick, timed};
pub use threads::{STEADY, on_threads, repeated, steady};
