//! Passing elements between pools.

use std::mem::ManuallyDrop;
use std::{fmt, ptr};

use super::element::{CLASSES, Chain, Element, Header};
use crate::sync::{AtomicPtr, AtomicUsize, Ordering};
use crate::thread::{PerThread, Thread};

/// The shelf for elements that were still watched when their pool died. Those before it hold empty
/// elements of each class.
pub(super) const WATCHED: usize = CLASSES;

/// Only the seat's holder adds to its shelves, and anybody may empty one.
type Shelves = [AtomicPtr<Header>; CLASSES + 1];

/// Takes the spare elements of some [`DescriptorPool`](super::DescriptorPool)s and gives them to
/// those that run out, so a thread that only frees feeds one that only gets.
///
/// Any number of threads may use it. When it is dropped, its elements go to the
/// [`global`](Self::global) one, since a stale pointer to them may remain for ever.
///
/// A pool that runs out takes a whole shelf. With one pool that gets, the elements never outnumber
/// the most descriptors alive at once, plus 65 for each pool that frees. With several, one may hold
/// the spares while another allocates, so an unlucky order of calls can slowly add more.
///
/// # Progress
///
/// Wait-free. Giving is at most one exchange and one store; taking looks at each thread once.
#[derive(Default)]
pub struct PoolManager {
    shelves: PerThread<Shelves>,
    allocated: AtomicUsize,
}

crate::global! { static GLOBAL: ManuallyDrop<PoolManager> = ManuallyDrop::new(PoolManager::new()); }

impl PoolManager {
    crate::const_fn! {
        /// A manager with no elements.
        pub fn new() -> Self {
            Self { shelves: PerThread::new(), allocated: AtomicUsize::new(0) }
        }
    }

    /// The manager of each thread's own pool, which [`get_descriptor`](super::get_descriptor) uses.
    #[inline]
    pub fn global() -> &'static Self {
        &GLOBAL
    }

    /// How many elements this manager's pools have had to add, whatever became of them.
    pub fn allocated(&self) -> usize {
        // ORDERING: a statistic.
        self.allocated.load(Ordering::Relaxed)
    }

    /// One more element for a pool. The global manager's spares come first, so that short-lived
    /// managers do not add up.
    pub(super) fn allocate(&self, class: usize) -> Element {
        // ORDERING: a statistic.
        self.allocated.fetch_add(1, Ordering::Relaxed);
        super::pool::with_default(|pool| pool.take_spare(class))
            .unwrap_or_else(|| Element::allocate(class))
    }

    /// Moves up to `count` elements from the front of `chain` to the calling thread's `shelf`.
    #[doc(alias = "add_safe_elements", alias = "add_unsafe_elements")]
    pub(super) fn give(&self, shelf: usize, chain: &mut Chain, count: usize) {
        let Some((first, last)) = chain.cut(count) else { return };
        Thread::with(|me| {
            let shelf = &self.shelves.mine(me)[shelf];
            // ORDERING: Release, twice, pairs with the Acquire in `take`. What is there already came
            // from this seat, so loading it needs no order.
            let present = shelf.load(Ordering::Relaxed);
            // SAFETY: `last` is ours until it is shelved; a shelf holds null or an element.
            unsafe {
                last.set_next(Element::from_raw(present));
                if shelf
                    .compare_exchange(present, first.as_raw(), Ordering::Release, Ordering::Relaxed)
                    .is_err()
                {
                    // Somebody emptied the shelf, and only we can fill it.
                    last.set_next(None);
                    shelf.store(first.as_raw(), Ordering::Release);
                }
            }
        });
    }

    /// Everything on the first such `shelf` that has anything.
    #[doc(alias = "get_safe_elements")]
    pub(super) fn take(&self, shelf: usize) -> Chain {
        // ORDERING: Acquire pairs with the Release in `give`; the load only saves a write.
        let stocked = self
            .shelves
            .iter()
            .map(|shelves| &shelves[shelf])
            .filter(|shelf| !shelf.load(Ordering::Relaxed).is_null());
        let mut lists = stocked.map(|shelf| shelf.swap(ptr::null_mut(), Ordering::Acquire));
        // SAFETY: a shelf holds null or an element, and the swap made its list ours.
        unsafe { Chain::from_first(lists.find_map(|first| Element::from_raw(first))) }
    }
}

impl Drop for PoolManager {
    fn drop(&mut self) {
        for shelf in 0..=WATCHED {
            let chains =
                std::iter::repeat_with(|| self.take(shelf)).take_while(|chain| !chain.is_empty());
            chains.for_each(|mut chain| Self::global().give(shelf, &mut chain, usize::MAX));
        }
    }
}

impl fmt::Debug for PoolManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolManager").field("allocated", &self.allocated()).finish_non_exhaustive()
    }
}
