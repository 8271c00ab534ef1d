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
//! # How much garbage
//!
//! Each thread works in batches, which grow with use from one object to 1,024 (or a quarter of all
//! hazard slots, if that is more), so a rare writer frees promptly and a busy one seldom pays for a
//! barrier. A list holds about one batch for each thread, plus what is protected. Objects of 8 KiB
//! or more are not batched. What an exiting thread leaves is adopted by those that remain.
//!
//! If the kernel starts to refuse `membarrier` after first use, readers go back to fences. Nothing is
//! freed for the 50 ms that this is given, and later retirements work off the backlog.
//!
//! # Destructors
//!
//! A retired object is dropped by whichever thread later retires to the same list. Its destructor
//! may retire more, to any depth. If it panics, the panic is reported by the panic hook and goes no
//! further, since the thread that ran it has nothing to do with it.

mod atomic_box;
mod element;
mod garbage;
mod guarded_ptr;
mod hazard;
mod list;
mod retired;
mod slots;

pub use atomic_box::{AtomicBox, CompareExchangeError, Guard};
pub use element::{Element, Watched, is_watched, watch};
pub use garbage::{Garbage, reclaim, retire, waiting};
pub use guarded_ptr::GuardedPtr;
pub use hazard::Hazard;
pub use retired::Retired;

/// Whether readers run without a fence, because the system can fence them on the writer's behalf.
///
/// That needs Linux's `membarrier`. Setting `WAITLESS_FENCED` in the environment turns it off. The
/// first call in a process, which constructors make for you, may wait some milliseconds for the
/// kernel; later ones are wait-free.
pub fn is_asymmetric() -> bool {
    crate::sync::barrier::is_asymmetric()
}
