#![doc = include_str!("../README.md")]

pub mod arena;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod thread;

pub use arena::Arena;
