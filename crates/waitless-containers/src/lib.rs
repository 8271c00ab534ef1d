//! Wait-free containers.
