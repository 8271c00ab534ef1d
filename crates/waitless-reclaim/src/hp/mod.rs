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
//! Once no guard holds it, a replaced value is dropped by that write if its thread seldom writes, and
//! otherwise by a later one. Where such a rare write returns a guard on the value, or is given one, the
//! value is dropped with that guard and its clones. At the latest it goes in `reclaim`, which takes
//! every thread's garbage, or with its structure.
//!
//! A lookup never drops a value. A write drops at most four, one more with its guard, and up to six
//! that the thread left in other boxes. Destructors may retire more, and their panics go no further
//! than the panic hook.
//!
//! Time ends a batch as well as a count, so in each structure a writer keeps about as many values as
//! it retires in 200 µs (4 ms, for values with no destructor), however large they are. They stay until
//! later writes or `reclaim` drop them. The repository's `docs/memory.md` has the exact rules, and
//! `docs/reclamation.md` the algorithm.
//!
//! # A hard limit
//!
//! [`AtomicBox::with_garbage_limit`], [`Garbage::with_limit`] and their like on cells and maps bound
//! how many values wait in one structure, across all its writers. Beyond it there are only one for each
//! write under way, and those that a guard held when their turn came.

mod atomic_box;
mod element;
mod enrolled;
mod garbage;
mod guarded_ptr;
mod hand;
mod hazard;
mod hold;
mod list;
mod mapped;
mod node;
mod notice;
mod reminder;
mod retired;
mod roster;
mod rounds;
mod scan;
mod shared;
mod slots;

pub use atomic_box::{AtomicBox, CompareExchangeError, Guard};
pub use element::{Element, Watched, is_watched, watch};
pub use garbage::Garbage;
pub use guarded_ptr::GuardedPtr;
pub use hazard::Hazard;
pub use mapped::Mapped;
pub use retired::Retired;
pub use shared::{reclaim, retire, waiting};

/// Shared between the waitless crates; not public API.
#[doc(hidden)]
pub mod parts {
    pub use super::hold::Hold;
    pub use super::list::{Item, Lane, Limits, List, Writer};
    pub use super::node::{Node, OldValues};
    pub use super::notice::Notice;
    pub use super::reminder::Reminder;
    pub use crate::sync::barrier::started as barriers;
}

/// Whether readers run without a fence, because the system can fence them on the writer's behalf.
///
/// That needs Linux's `membarrier`. Setting `WAITLESS_FENCED` in the environment turns it off. The
/// first call in a process, which constructors make for you, may wait some milliseconds for the
/// kernel; later ones are wait-free.
pub fn is_asymmetric() -> bool {
    crate::sync::barrier::is_asymmetric()
}
