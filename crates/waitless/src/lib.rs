//! Wait-free building blocks for threads that must never stall one another.
//!
//! Share a structure by reference and call it from any thread. Outside `storage` there is no set-up
//! call, no thread limit and no guard to pin. With the `containers` feature:
//!
//! ```
//! # #[cfg(feature = "containers")] {
//! use waitless::containers::HashMap;
//!
//! let stock = HashMap::from([("pears", 3)]);
//! let held = stock.get("pears").unwrap(); // keeps this one entry alive, and holds up no writer
//! std::thread::scope(|scope| {
//!     scope.spawn(|| stock.insert("figs", 12));
//!     scope.spawn(|| stock.remove("pears"));
//! });
//! assert_eq!(*held, 3);
//! assert_eq!(stock.get("pears"), None);
//! assert_eq!(stock.get("figs").as_deref(), Some(&12));
//! # }
//! ```
//!
//! # Modules and features
//!
//! Each module is present when the feature of the same name is on, as all four are by default. Each
//! is also a crate that works alone, such as `waitless-containers`.
//!
//! | Module and feature | To | Start with |
//! |---|---|---|
//! | `containers` | share a map, a set or an append-only array | `HashMap`, `DynamicArray` |
//! | `reclaim` | replace a value under its readers, or write a structure | `hp::AtomicBox`, `Arena` |
//! | `algorithms` | change several words at once | `mcas::Mcas`, `write_set::WriteSet` |
//! | `storage` | keep a log, pool objects, read files and text | `log::LogWriter`, `token::Tokenizer` |
//!
//! The feature `search`, also on by default, adds `storage::search`, which takes files to words for an
//! index, and lets `storage::text` guess legacy encodings. For the log without their dependencies, set
//! `default-features = false` and `features = ["storage"]`.
//!
//! The features `serde` and `rayon` are off by default. Each turns on `containers`, and adds its
//! traits to `HashMap`, `HashSet` and `InsertOnlyMap`.
//!
//! For the map with no storage dependency, set `default-features = false` and
//! `features = ["containers"]`.
//!
//! # Guarantees
//!
//! An operation's docs, or those of its type or module, name its guarantee.
//!
//! | Guarantee | Meaning |
//! |---|---|
//! | Wait-free | It ends within a bounded number of its own steps, whatever other threads do |
//! | Lock-free | It retries only because another thread's operation has succeeded |
//! | Blocking | It may wait for another thread, or for the disk |
//!
//! The wait-free bound covers reclamation and growth. It leaves out your `Hash`, `Eq` and `Drop`
//! code and closures, the global allocator, the kernel, constructors, and the registration that a
//! thread goes through on first use.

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

#[cfg(all(doctest, feature = "containers"))]
#[doc = include_str!("../README.md")]
struct Readme;
