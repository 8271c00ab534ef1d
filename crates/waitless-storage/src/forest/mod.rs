//! A pool whose values die by the generation, after Zero's `GcPoolForest`.
//!
//! It suits objects that live no longer than a transaction. Threads allocate from segments of their
//! own, and whole generations are retired once the oldest running transaction has passed them.
//!
//! ```
//! use waitless_storage::forest::{GcPoolForest, Hint};
//!
//! let forest = GcPoolForest::new("locks")?;
//! let (handle, mut hint) = (forest.register(), Hint::new()); // once for each thread
//!
//! let pointer = handle.pin().allocate(&mut hint, "row 7")?;
//! assert_eq!(handle.pin().resolve(pointer), Some(&"row 7"));
//!
//! forest.advance_with(None, || 100)?; // a new generation begins, with the log at LSN 100
//! assert_eq!(forest.retire(100, None), 0); // a transaction from before it may still run
//! assert_eq!(forest.retire(101, None), 1);
//! assert_eq!(handle.pin().resolve(pointer), None);
//! # Ok::<(), waitless_storage::error::Error>(())
//! ```

mod builder;
mod cutoff;
mod generation;
mod grace;
mod guard;
mod pointer;
mod ring;
mod segment;
mod upkeep;

use std::fmt;
use std::thread::{self, ThreadId};

use crossbeam_epoch::Collector;
use parking_lot::Mutex;

use crate::error::Result;
pub use builder::Builder;
use builder::{Shape, Wakeup};
pub use guard::{AllocError, Guard, Handle, Hint};
pub use pointer::{AtomicGcPtr, GcPtr};
use ring::Ring;
pub use upkeep::Counts;
use upkeep::State;

/// How upkeep has fallen behind, as told to the [wake-up callback](Builder::on_wakeup).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shortage {
    /// No segment is ready. Unless the callback [preallocates](GcPoolForest::preallocate), the
    /// allocation makes one.
    Segments,
    /// The youngest generation is full. Unless the callback [advances](GcPoolForest::advance), the
    /// allocation fails.
    Generation,
}

/// A named ring of generations, each made of segments of `T`. See the [module](self) for an example.
///
/// A wrong low-water mark makes pointers resolve to nothing, but never frees a value under a reader.
/// Each value is dropped once: by the upkeep that reclaims its generation, or else by the forest's
/// drop, forgotten guards or not. A panic in `T::drop` reaches that caller as it would from a `Vec`,
/// and leaves the forest usable.
pub struct GcPoolForest<T> {
    name: String,
    shape: Shape,
    ring: Ring<T>,
    collector: Collector,
    /// Boxed, so that taking the lock does not disturb the cache lines that readers use.
    state: Box<Mutex<State<T>>>,
    wakeup: Option<Wakeup<T>>,
    /// The threads that are inside `wakeup`.
    waking: Box<Mutex<Vec<ThreadId>>>,
}

impl<T> GcPoolForest<T> {
    /// A forest with the default settings. `name` appears in its errors and its `Debug` output.
    ///
    /// # Progress
    ///
    /// Lock-free.
    ///
    /// # Errors
    ///
    /// As for [`Builder::build`].
    pub fn new(name: impl Into<String>) -> Result<Self> {
        Self::builder(name).build()
    }

    /// Starts to configure a forest.
    pub fn builder(name: impl Into<String>) -> Builder<T> {
        Builder::new(name.into())
    }

    fn start(builder: Builder<T>, desired: usize) -> Result<Self> {
        let Builder { name, shape, first_lsn, wakeup, .. } = builder;
        let collector = Collector::new();
        let state = Box::new(Mutex::new(State::new(&collector, desired)));
        let (ring, waking) = (Ring::new(&shape), Box::default());
        let forest = Self { name, shape, ring, collector, state, wakeup, waking };
        forest.begin(&mut forest.state.lock(), None, first_lsn)?;
        Ok(forest)
    }

    /// The name that it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Registers the calling thread. It allocates a few kilobytes, so keep the handle.
    ///
    /// # Progress
    ///
    /// Lock-free, as is dropping the handle.
    pub fn register(&self) -> Handle<'_, T> {
        Handle { forest: self, local: self.collector.register() }
    }

    /// Calls the wake-up callback, unless this thread is already inside it.
    fn wake(&self, shortage: Shortage) {
        struct Inside<'a>(&'a Mutex<Vec<ThreadId>>, ThreadId);

        impl Drop for Inside<'_> {
            fn drop(&mut self) {
                self.0.lock().retain(|&thread| thread != self.1);
            }
        }

        let Some(wakeup) = &self.wakeup else { return };
        let this = thread::current().id();
        if !self.waking.lock().contains(&this) {
            self.waking.lock().push(this);
            let _inside = Inside(&self.waking, this);
            wakeup(self, shortage);
        }
    }
}

impl<T> fmt::Debug for GcPoolForest<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut forest = f.debug_struct("GcPoolForest");
        forest.field("name", &self.name).field("counts", &self.counts()).finish_non_exhaustive()
    }
}
