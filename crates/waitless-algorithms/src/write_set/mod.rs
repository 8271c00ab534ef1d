//! Writes to shared words, buffered byte by byte, as in a software transaction.
//!
//! A [`WriteSet`] belongs to one thread and holds an [`Entry`] for each word that it has written. No
//! other thread sees those writes until they are written back.
//!
//! **Writeback is not atomic across words.** Each word changes at one instant, in no stated order, so
//! another thread can see some words changed and others not. Nor does a set detect conflicts. The
//! `transactions` example adds both; [`mcas`](crate::mcas) changes several words at one instant.
//!
//! # Progress
//!
//! Everything is wait-free, except that `writeback` and `rollback` are lock-free for a word of which
//! they write only a part. `writeback_exclusive` is wait-free there too, for a caller that is the
//! only writer of the buffered bytes. None of them ever disturbs the other bytes of a word, whoever
//! is writing those.
//!
//! # Ordering
//!
//! Memory is read with `Acquire` and written with `Release`, always a whole word at a time.

mod bytes;
mod entry;
mod error;
mod set;
mod table;

pub use entry::Entry;
pub use error::Error;
pub use set::WriteSet;
