//! Hazard pointers: reads that are wait-free, and garbage that a stalled reader cannot pin.
//!
//! A reader publishes the address that it is about to use. A writer *retires* what it has unlinked,
//! and that is freed once no published address lies inside it. So a stalled reader keeps alive only
//! what it is reading.
//!
//! [`AtomicBox`] is the safe face. The rest is for authors of data structures:
//!
//! | To | Use |
//! |---|---|
//! | protect a pointer, wait-free | [`GuardedPtr::protect`] |
//! | protect one in a single attempt, inside your own [helping](crate::progress) | [`Hazard`] |
//! | free later, from a list that all threads share | [`retire`], [`reclaim`], [`waiting`] |
//! | free later, and at the latest when your structure is dropped | [`Garbage`] |
//! | let an object refuse a watch, or stay alive for reasons of its own | [`Element`] |
//!
//! # When a value is dropped
//!
//! This holds for boxes, MCAS cells, maps and every [`Garbage`]. A value that has been replaced or
//! removed is dropped once no guard holds it, by the first of these:
//!
//! | When | On which thread |
//! |---|---|
//! | in that very write, if its thread writes to the structure less than once in 100 µs | the writer |
//! | in a later write to the same structure, about one batch on | the same writer; once that has exited, another |
//! | in `reclaim` | the caller |
//! | when the structure is dropped | the one that drops it |
//!
//! A lookup never drops a value, and neither does dropping a guard. A write drops at most four. The
//! writers of a seldom written box share one batch, so there any of them may drop another's value.
//! And [`reclaim`] reaches every box: if it runs while a box is dropped, it drops the values that it
//! has already taken, perhaps a moment later.
//!
//! # What bounds the bytes
//!
//! A value may own memory that this crate cannot see. But a thread can fill only so much in a given
//! time, so time ends a batch as well as a count. Besides what guards hold, each writer keeps:
//!
//! - no more values than it retired in about 200 µs, and never more than 1,023;
//! - fewer in a small structure: some 6 KiB for a small map, and 64 KiB for a box;
//! - nothing of 8 KiB or more, where the size is that of the type itself.
//!
//! The clock is read every sixteen writes, so when values turn large, up to 32 of them may wait before
//! the batch shrinks. A thread that goes from box to box, less than 10 µs apart, may leave three values
//! in each. A writer that stops keeps its last batch until it writes again or exits, or until any
//! thread calls `reclaim`.
//!
//! # A hard limit
//!
//! [`AtomicBox::with_garbage_limit`], [`Garbage::with_limit`] and their like on cells and maps bound
//! how many values wait in one structure, across all its writers. The only values beyond it are one
//! for each write under way, and those that a guard held when their turn came, which later writes drop.
//! A limit of zero costs a barrier for each write.
//!
//! # Barriers
//!
//! A batch needs one barrier, which on Linux interrupts every core that runs the process. Any thread's
//! barrier serves every batch that was waiting, so the rate follows the busiest writer, and not the
//! number of writers.
//!
//! If the kernel starts to refuse `membarrier` after first use, readers go back to fences. Nothing new
//! is freed for the 50 ms that this is given, and later retirements work off the backlog.
//!
//! # Destructors
//!
//! A retired object's destructor may retire more, to any depth. If it panics, the panic is reported by
//! the panic hook and goes no further, since the thread that ran it has nothing to do with it.

mod atomic_box;
mod element;
mod garbage;
mod guarded_ptr;
mod hazard;
mod list;
mod node;
mod retired;
mod roster;
mod scan;
mod shared;
mod slots;

pub use atomic_box::{AtomicBox, CompareExchangeError, Guard};
pub use element::{Element, Watched, is_watched, watch};
pub use garbage::Garbage;
pub use guarded_ptr::GuardedPtr;
pub use hazard::Hazard;
pub use retired::Retired;
pub use shared::{reclaim, retire, waiting};

/// Shared between the waitless crates; not public API.
#[doc(hidden)]
pub mod parts {
    pub use super::hazard::Hold;
    pub use super::list::{Item, Lane, Limits, List, Writer};
    pub use super::node::{Node, OldValues};
    pub use crate::sync::barrier::started as barriers;
    pub use crate::unwind::contain;
}

/// Whether readers run without a fence, because the system can fence them on the writer's behalf.
///
/// That needs Linux's `membarrier`. Setting `WAITLESS_FENCED` in the environment turns it off. The
/// first call in a process, which constructors make for you, may wait some milliseconds for the
/// kernel; later ones are wait-free.
pub fn is_asymmetric() -> bool {
    crate::sync::barrier::is_asymmetric()
}
