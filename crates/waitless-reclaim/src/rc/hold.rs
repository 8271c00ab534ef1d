//! Shared ownership of a value in an element: the last holder drops it.
//!
//! The element's own count cannot tell who is last. It includes *lookers*, threads that followed a
//! stale pointer and are about to find that out, and a value must neither wait for one of those nor
//! be dropped by one. So there are two counts, much as in an `Arc`:
//!
//! ```text
//! | header: count | lease: holders, destructor | value |
//!           `- keeps the lease   `- keeps the value
//! ```
//!
//! A looker that has confirmed the link may [`join`](Hold::join) the holders. It cannot add one
//! "unless there are none", since that is a loop. It just adds, and so zero does not yet mean the
//! end. The holder that brings the number to zero tries once to exchange it for [`CLOSED`]:
//!
//! - If that succeeds, it drops the value and frees the element. Later joiners see the bit.
//! - If it fails, somebody has joined at zero, and the duty has passed on.
//!
//! The exchange may come very late, and must not meet the element's next tenant. So whoever joins at
//! zero adds to the element's count, and whoever fails the exchange takes that off again. They are
//! as many: every return to zero but the first follows such a join, and every exchange but one fails.

use std::mem::MaybeUninit;

use super::element::{self, Element, LEASE_SIZE, Payload};
use super::on_exit::OnExit;
use super::pool;
use crate::sync::{AtomicUsize, Ordering};

/// In the number of holders: the value is gone, for good.
const CLOSED: usize = 1 << (usize::BITS - 1);
const MAX_HOLDERS: usize = CLOSED / 2;

#[repr(C, align(32))]
struct Lease {
    holders: AtomicUsize,
    drop_value: unsafe fn(*mut u8),
}

const _: () = assert!(size_of::<Lease>() == LEASE_SIZE);

/// What the element holds. Dropping it does nothing, so the pool may do that whenever it likes.
#[repr(C)]
struct Leased<T> {
    lease: Lease,
    value: MaybeUninit<T>,
}

impl<T: Send + Sync + 'static> Payload for Leased<T> {}

/// One share in a value of any type. Everything here is wait-free.
pub(crate) struct Hold(Element);

impl Hold {
    /// Moves `value` into an element of the calling thread's pool of records.
    pub(super) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        /// # Safety
        ///
        /// `value` must point to a `T`, which nobody uses again.
        unsafe fn drop_value<T>(value: *mut u8) {
            // SAFETY: the caller's promise.
            unsafe { value.cast::<T>().drop_in_place() };
        }

        let class = const { element::class_after::<T>(LEASE_SIZE) };
        let element = pool::with_records(|pool| pool.take(class));
        let lease = Lease { holders: AtomicUsize::new(1), drop_value: drop_value::<T> };
        // SAFETY: it is ours, empty, and has room for both.
        unsafe { element.fill(Leased { lease, value: MaybeUninit::new(value) }) };
        Self(element)
    }

    /// A share in the value in `element`, unless its last holder has left.
    ///
    /// # Safety
    ///
    /// The caller must have a count on `element`, from a time when a `Hold` on it was alive.
    pub(crate) unsafe fn join(element: Element) -> Option<Self> {
        // SAFETY: the count keeps the lease.
        let before = unsafe { lease(element) }.add_holder();
        if before == 0 {
            element.count();
        }
        (before & CLOSED == 0).then(|| Self(element))
    }

    pub(super) fn element(&self) -> Element {
        self.0
    }

    /// # Safety
    ///
    /// The value must start with a `T`.
    #[inline]
    pub(crate) unsafe fn value<T>(&self) -> &T {
        // SAFETY: the caller's promise, and our share keeps the value alive.
        self.0.read_room(|room| unsafe { &*room.add(LEASE_SIZE).cast() })
    }
}

/// # Safety
///
/// `element` must hold a `Leased`, and be kept from reuse while the result is used.
unsafe fn lease<'a>(element: Element) -> &'a Lease {
    // SAFETY: the caller's promise.
    unsafe { &*element.room().cast() }
}

impl Lease {
    /// Returns the number before.
    fn add_holder(&self) -> usize {
        // ORDERING: Release pairs with the Acquire of a failed exchange in `Hold::drop`, so a joiner's
        // own count on the element is there before that takes one off.
        let before = self.holders.fetch_add(1, Ordering::Release);
        if before & !CLOSED > MAX_HOLDERS {
            // Only forgetting this many handles gets here, and going on would reach the bit.
            std::process::abort();
        }
        before
    }
}

impl Clone for Hold {
    fn clone(&self) -> Self {
        // SAFETY: our share keeps the lease.
        unsafe { lease(self.0) }.add_holder();
        Self(self.0)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let element = self.0;
        // SAFETY: our share keeps the lease. After that, it is closed by us, or else after a join at
        // zero, whose count stays until we take it off.
        let Lease { holders, drop_value } = unsafe { lease(element) };
        // ORDERING: Release pairs with the Acquire of the exchange that succeeds, so every holder's
        // use of the value, and its unlinking, come before the drop.
        if holders.fetch_sub(1, Ordering::Release) != 1 {
            return;
        }
        // ORDERING: on success see above, and on failure `add_holder`.
        if holders.compare_exchange(0, CLOSED, Ordering::Acquire, Ordering::Acquire).is_err() {
            return element.uncount();
        }
        // SAFETY: closing made the element ours, and with no holder it is linked nowhere.
        let _free = OnExit(|| pool::with_records(|pool| unsafe { pool.release(element) }));
        // SAFETY: the function is for this value, which nobody can reach any more.
        element.write_room(|room| unsafe { drop_value(room.add(LEASE_SIZE)) });
    }
}
