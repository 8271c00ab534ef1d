#![doc = include_str!("../README.md")]

pub mod arena;
pub mod hp;
pub mod progress;
pub mod rc;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod thread;
mod unwind;

pub use arena::Arena;
