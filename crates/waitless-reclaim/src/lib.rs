//! Wait-free memory management.
