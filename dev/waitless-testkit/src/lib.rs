//! What the tests of the wait-free crates are built from; `docs/testing.md` is the guide.
//!
//! - `Scenario` runs real code under an adversarial scheduler, with `--cfg waitless_sched`.
//! - `Bounds` derives its limits from the formulas of `docs/guarantees.md`.
//! - [`Workload`] checks random operations against a sequential [`Model`].
//! - [`CountingAllocator`] and [`Drops`] watch memory.
//! - [`seeded`] gives a test random numbers that can be replayed.

mod allocator;
mod drops;
mod leaks;
mod linear;
#[cfg(waitless_sched)]
mod sched;
mod seed;
mod threads;

pub use allocator::{CountingAllocator, Usage};
pub use drops::{Drops, Tracked, pause};
pub use fastrand::Rng;
pub use leaks::forget;
pub use linear::{History, Model, Violation, Workload};
#[cfg(waitless_sched)]
pub use sched::{Bounds, Failure, MapBounds, Report, Scenario, Strategy, Tally, Turn};
pub use seed::{seed, seeded};
pub use threads::on_threads;
