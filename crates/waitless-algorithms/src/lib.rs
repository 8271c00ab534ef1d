#![doc = include_str!("../README.md")]

pub mod mcas;
pub mod write_set;
