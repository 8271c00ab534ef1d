//! What the benchmarks share: a harness that runs each contender beside its peers, a thread
//! runner, and real text.

pub mod corpus;
pub mod maps;
mod suite;
mod threads;

pub use suite::{Outcome, Row, Suite, Work, timed};
pub use threads::on_threads;
