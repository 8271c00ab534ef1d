//! Lists of retired objects: one that everybody shares, and those that structures own.

use std::fmt;
use std::mem::ManuallyDrop;

use super::Retired;
use super::list::List;
use crate::thread::{PerThread, Thread, seats};

/// The retired objects of one structure. It allocates on first use, and frees everything that is
/// left when it is dropped, protected or not. So its objects need not be `'static`, and no other
/// structure's thread ever runs their destructors.
#[derive(Default)]
#[doc(alias = "ElementList")]
pub struct Garbage {
    lists: PerThread<List>,
}

impl Garbage {
    crate::const_fn! {
        /// An empty list.
        pub fn new() -> Self {
            Self { lists: PerThread::new() }
        }
    }

    /// Frees `object` once no hazard protects it.
    ///
    /// # Progress
    ///
    /// Wait-free. A call examines at most four objects, and four more for each that their
    /// destructors retire. Once in a batch, and for a large object, it also runs a barrier, reads
    /// every hazard slot, and adopts up to 256 objects of a thread that has exited.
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
        Thread::with(|me| unsafe { self.retire_as(me, object) });
    }

    /// [`retire`](Self::retire), for a caller that has already looked up its seat.
    ///
    /// # Safety
    ///
    /// As for `retire`.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn retire_as(&self, me: &Thread, object: Retired) {
        let list = self.lists.mine(me);
        list.retire(me, object, || _ = self.adopt(me, list));
    }

    /// Frees a little of what this thread retired [in pieces](Retired::in_pieces), for a caller that
    /// may go a long time without retiring anything. Wait-free, and no dearer than a retirement.
    #[doc(hidden)]
    pub fn nudge_as(&self, me: &Thread) {
        self.lists.mine(me).nudge(me);
    }

    /// Moves a share of what one exited thread left to `list`, and says whether there was any.
    fn adopt(&self, me: &Thread, list: &List) -> bool {
        (0..seats()).any(|index| {
            let other = self.lists.get(index).filter(|other| other.len() > 0);
            other
                .and_then(|other| Thread::visit(index, |visitor| list.adopt(me, other, visitor)))
                .is_some()
        })
    }

    /// Frees now whatever is unprotected, of what this thread and exited threads have retired. Other
    /// live threads keep their own batches, and with them any that they took over from an exited
    /// thread. It frees nothing inside a retired object's destructor, nor for some 50 ms after the
    /// kernel starts to refuse `membarrier`.
    ///
    /// # Progress
    ///
    /// It never waits for another thread, but its work grows with the garbage: that which it finds,
    /// and that which destructors retire meanwhile.
    pub fn reclaim(&self) {
        let mut left = self.waiting();
        if left == 0 {
            return;
        }
        Thread::with(|me| {
            let list = self.lists.mine(me);
            // Threads that go on exiting cannot keep us here: each round accounts for one object.
            while left > 0 && self.adopt(me, list) {
                left -= 1;
            }
            while list.sweep(me) {}
        });
    }

    /// How many objects wait to be freed. Wait-free, in one step for each thread.
    pub fn waiting(&self) -> usize {
        self.lists.iter().map(List::len).sum()
    }
}

impl fmt::Debug for Garbage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Garbage").field("waiting", &self.waiting()).finish()
    }
}

crate::global! { static SHARED: ManuallyDrop<Garbage> = ManuallyDrop::new(Garbage::new()); }

/// [`Garbage::retire`] on the list that all threads share, which is never dropped. Wait-free.
///
/// # Safety
///
/// The caller owns the object and gives it up, and a reader that starts now cannot find it. The
/// object is `Send + 'static`.
#[inline]
#[doc(alias = "safe_delete")]
pub unsafe fn retire(object: Retired) {
    // SAFETY: the caller's promise; the list is never dropped.
    unsafe { SHARED.retire(object) }
}

/// [`Garbage::reclaim`] on the shared list, which holds the old values of every
/// [`AtomicBox`](super::AtomicBox). It never waits for another thread.
pub fn reclaim() {
    SHARED.reclaim();
}

/// How many objects wait on the shared list. Wait-free, in one step for each thread.
pub fn waiting() -> usize {
    SHARED.waiting()
}
