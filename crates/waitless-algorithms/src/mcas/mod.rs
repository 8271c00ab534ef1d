//! Wait-free multi-word compare-and-swap.
//!
//! An [`Mcas`] changes any number of [`Word`]s and [`Cell`]s at one instant, if each still holds what
//! the caller expects. [`snapshot`] reads several words at one instant, and [`update`] is a retry
//! loop around the two.
//!
//! # Progress
//!
//! Everything here is linearizable, and wait-free except for [`update`]. An operation on *k* words
//! makes at most 6 attempts of 2*k* + 1 exchanges by itself, and then asks for
//! [help](waitless_reclaim::progress#the-bound). It may also help one announced operation
//! before each exchange. Helping one takes a few steps for each of
//! its rows, so a thread's bound grows with the largest operation that is under way anywhere.

mod cell;
mod claim;
mod compound;
mod engine;
mod error;
mod helped;
mod operation;
mod word;

pub use cell::{Cell, Guard};
pub use compound::{snapshot, update};
pub use error::{Error, Mismatch, Rejected};
pub use operation::Mcas;
pub use word::{Word, Words};
