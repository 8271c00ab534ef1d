#![doc = include_str!("../README.md")]

mod builder;
mod collection;
pub mod dynamic_array;
pub mod hash_map;
pub mod hash_table;
mod hasher;
mod memory;
mod raw;
mod trie;
mod unwind;

pub use builder::{Builder, CapacityError};
#[doc(inline)]
pub use dynamic_array::DynamicArray;
#[doc(no_inline)]
pub use equivalent::Equivalent;
#[doc(inline)]
pub use hash_map::HashMap;
#[doc(inline)]
pub use hash_table::HashTable;
pub use hasher::{DefaultHasher, RandomState};
pub use memory::{Heap, Memory};
#[doc(no_inline)]
pub use waitless_reclaim::Arena;
