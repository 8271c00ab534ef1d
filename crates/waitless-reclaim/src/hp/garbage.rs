//! The retired objects that a structure owns.

use std::fmt;
use std::panic::UnwindSafe;

use super::Retired;
use super::list::{Limits, List};
use crate::thread::Thread;

/// The retired objects of one structure. It allocates on first use, and frees everything that is
/// left when it is dropped, protected or not. So its objects need not be `'static`, and no other
/// structure's thread ever runs their destructors.
#[doc(alias = "ElementList")]
pub struct Garbage(List<Retired>);

/// A destructor's panic is contained, and leaves the list whole.
impl UnwindSafe for Garbage {}

impl Garbage {
    crate::const_fn! {
        /// An empty list.
        pub fn new() -> Self {
            Self::with_limit(usize::MAX)
        }
    }

    crate::const_fn! {
        /// An empty list with a [hard limit](super#a-hard-limit) of `objects`.
        pub fn with_limit(objects: usize) -> Self {
            Self(List::new(objects))
        }
    }

    /// Frees `object` once no hazard protects it.
    ///
    /// # Progress
    ///
    /// Wait-free. A call frees at most three objects, and three more for each that their destructors
    /// retire. Once in a batch it may also run a barrier, read every hazard slot, and take over the
    /// objects of one thread that has exited.
    ///
    /// # Safety
    ///
    /// - The caller owns the object and gives it up, and a reader that starts now cannot find it.
    /// - Any thread that uses this list may free the object, at any time until the list is dropped.
    /// - No reader uses the object once the list is dropped.
    /// - If the list's own drop frees the object, that does not use the list.
    #[inline]
    #[doc(alias = "safe_delete")]
    pub unsafe fn retire(&self, object: Retired) {
        // SAFETY: the caller's promise.
        Thread::with(|me| unsafe { self.0.visitor(me).retire(object, || Limits::ANY) });
    }

    /// Frees now every object that nothing protects, whichever thread retired it.
    ///
    /// It passes over only what another thread has in hand at that moment, in a retirement or in a
    /// `reclaim` of its own. It may free nothing inside the destructor of one of this list's objects,
    /// and frees nothing new for some 50 ms after the kernel starts to refuse `membarrier`.
    ///
    /// # Progress
    ///
    /// It never waits for another thread, but its work grows with the garbage: that which it finds,
    /// and that which destructors retire meanwhile. It runs at most two barriers for the former.
    pub fn reclaim(&self) {
        self.0.reclaim();
    }

    /// How many objects wait to be freed. Wait-free, in one step for each thread that has used it.
    pub fn waiting(&self) -> usize {
        self.0.waiting()
    }
}

impl Default for Garbage {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Garbage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Garbage").field("waiting", &self.waiting()).finish()
    }
}
