//! Which process may tidy up after an object that `fork` has copied.
//!
//! A child that only drops its copy must leave the file alone, since the parent is still using it. But a
//! daemon goes on in the child. So an object belongs to the process that made it, and to any
//! child that writes through it. A parent cannot tell that its child has done so.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::os;

/// ORDERING: none is needed. Within one process, every store has the same value.
#[derive(Debug)]
pub(crate) struct Tenure(AtomicU32);

impl Tenure {
    pub(crate) fn new() -> Self {
        os::count_forks();
        Self(AtomicU32::new(os::forks()))
    }

    /// Notes that this process is using the object.
    #[inline]
    pub(crate) fn renew(&self) {
        self.0.store(os::forks(), Relaxed);
    }

    pub(crate) fn is_ours(&self) -> bool {
        self.0.load(Relaxed) == os::forks()
    }
}
