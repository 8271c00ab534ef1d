//! Wait-free multi-word compare-and-swap.
//!
//! An [`Mcas`] changes any number of [`Word`]s and [`Cell`]s at one instant, if each still holds what
//! the caller expects. The rest is built on that:
//!
//! | To | Use | Progress |
//! |---|---|---|
//! | change what you have read, unless it has changed since | [`Mcas`] | wait-free |
//! | read several words at one instant | [`snapshot`] | wait-free |
//! | read words and cells at one instant | [`snapshot_of`] | wait-free |
//! | change given words as a function of their values | [`update`] | lock-free |
//! | change cells too, or follow links to find what to change | [`transact`] | lock-free |
//!
//! The repository's `docs/mcas.md` explains the algorithm.
//!
//! The `lru` example builds a linked list that any thread may reorder.
//!
//! # Progress
//!
//! Everything here is linearizable. An operation on *k* words first helps at most one announced
//! operation. It then makes at most 6 attempts of 2*k* + 1 exchanges by itself, and then asks for
//! [help](waitless_reclaim::progress#the-bound). Helping takes a few steps for each row, so a
//! thread's bound grows with the largest operation that is under way anywhere.
//!
//! A writer that meets another pauses for a few microseconds before its next attempt. That time is
//! fixed: it never waits for the other to finish.

mod address;
mod cell;
mod claim;
mod compound;
mod contention;
mod engine;
mod error;
mod handover;
mod helped;
mod operation;
mod places;
mod rare;
mod reading;
mod replacement;
mod row;
mod rows;
mod transaction;
mod word;

pub use cell::{Cell, CompareExchangeError, Guard};
pub use compound::{snapshot, update};
pub use error::{Error, Mismatch, Rejected, Stale};
pub use operation::Mcas;
pub use places::{Places, snapshot_of};
pub use transaction::{Transaction, transact};
pub use word::{Word, Words};
