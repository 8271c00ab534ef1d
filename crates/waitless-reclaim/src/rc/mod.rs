//! Descriptor pools: small records that stand in a word while an operation on it is under way.
//!
//! A [`Word`] holds a value or a [`Descriptor`]. A thread that meets a descriptor need not wait for
//! its owner: it can ask what the word logically holds, or finish the operation and remove it.
//!
//! Descriptors live in pooled *elements*, whose header has a count of watchers. Elements are reused
//! but never freed, so counting through a stale pointer is harmless. A descriptor that is freed
//! while it is watched waits on its pool's *unsafe* list, and moves to the *safe* list afterwards.
//! Both lists are short: the rest of each lies with a [`PoolManager`], within any pool's reach.
//!
//! The `double_compare` example builds a complete operation from these parts.

mod backlog;
mod chain;
mod depth;
// This, `element` and `word` refer to one another: a word names an element, which holds a descriptor,
// whose methods take the word.
mod descriptor;
pub(crate) mod element;
mod hold;
mod manager;
mod on_exit;
mod pool;
mod read;
mod shared;
mod shelf;
mod stock;
mod word;
mod words;

pub(crate) use depth::Depth;
pub use descriptor::{Descriptor, Pooled, TooDeep, Watch};
pub use element::{MAX_ALIGN, MAX_SIZE};
pub(crate) use hold::Hold;
pub use manager::PoolManager;
pub use pool::{DescriptorPool, get_descriptor};
#[doc(hidden)]
pub use shared::Shared;
pub use word::{Contents, Word, announcements};
pub use words::{WordAddress, WordGuard, Words};
