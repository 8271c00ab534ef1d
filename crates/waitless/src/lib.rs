//! Wait-free building blocks for threads that must never stall one another.

#[cfg(feature = "algorithms")]
#[doc(inline)]
pub use waitless_algorithms as algorithms;
#[cfg(feature = "containers")]
#[doc(inline)]
pub use waitless_containers as containers;
#[cfg(feature = "reclaim")]
#[doc(inline)]
pub use waitless_reclaim as reclaim;
#[cfg(feature = "storage")]
#[doc(inline)]
pub use waitless_storage as storage;
