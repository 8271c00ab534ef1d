//! Operations on every entry.

pub(super) mod clear;
pub(super) mod drain;
mod notes;
pub(super) mod scout;
pub(super) mod walk;
