//! Small, reusable thread numbers, and state kept per number.
//!
//! A thread takes a *seat* on first use and leaves it when it exits. Whatever a structure keeps for
//! a seat passes to the seat's next holder, so memory follows the most threads alive at once, not
//! the number ever started.
//!
//! Shared between the waitless crates; not public API.

mod counter;
mod per_thread;
mod seat;

pub use counter::Counter;
pub use per_thread::PerThread;
pub(crate) use seat::{HazardSlots, own_hazard_slots, read_hazard_slots};
pub use seat::{Thread, is_taken, seats, turnover};
