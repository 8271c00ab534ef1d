#![doc = include_str!("../README.md")]

pub mod dynamic_array;
pub mod hash_table;
mod hasher;
mod memory;
mod trie;
mod unwind;

#[doc(inline)]
pub use dynamic_array::DynamicArray;
#[doc(inline)]
pub use hash_table::HashTable;
pub use hasher::{DefaultHasher, RandomState};
pub use memory::{Heap, Memory};
#[doc(no_inline)]
pub use waitless_reclaim::Arena;
