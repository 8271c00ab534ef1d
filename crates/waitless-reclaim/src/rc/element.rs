//! Type-stable memory: a counted header, and room for a payload.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::Descriptor;
use crate::sync::{self, AtomicUsize, Ordering, UnsafeCell};

/// The largest descriptor, in bytes. A larger one is a compile-time error: box its bulk.
pub const MAX_SIZE: usize = SIZES[CLASSES - 1] - 64;
/// The strictest alignment that a descriptor may have.
pub const MAX_ALIGN: usize = align_of::<Header>();

pub(super) const CLASSES: usize = 3;
/// Payload sizes. With the header, each fills whole cache lines. The last has a line to spare, so
/// that a value of [`MAX_SIZE`] fits after a lease.
const SIZES: [usize; CLASSES] = [96, 480, 2080];
/// What a shared value has in front of it, to count its holders.
pub(super) const LEASE_SIZE: usize = MAX_ALIGN;

/// In every header. Debug builds check it, to catch a pointer that is not an element.
#[doc(alias = "DEBUG_EXPECTED_STAMP")]
const STAMP: u32 = 0xDEAD_BEEF;

/// What an element can hold.
pub(crate) trait Payload: Send + Sync + 'static {
    fn as_descriptor(&self) -> Option<&dyn Descriptor> {
        None
    }

    fn before_drop(&mut self) {}
}

impl<D: Descriptor> Payload for D {
    fn as_descriptor(&self) -> Option<&dyn Descriptor> {
        Some(self)
    }

    fn before_drop(&mut self) {
        self.on_return_to_pool();
    }
}

/// Recovers a payload's type from its address.
type View = fn(*mut u8) -> *mut dyn Payload;

#[repr(C, align(32))]
pub(crate) struct Header {
    /// Watchers, and threads that are about to find out that their pointer is stale.
    count: AtomicUsize,
    view: UnsafeCell<Option<View>>,
    /// The link of whichever list holds the element.
    next: UnsafeCell<Option<Element>>,
    class: u32,
    stamp: u32,
}

/// The smallest class that fits a `P`.
pub(super) const fn class_of<P>() -> usize {
    class_after::<P>(0)
}

/// The smallest class that fits `offset` bytes and then a `P`.
pub(super) const fn class_after<P>(offset: usize) -> usize {
    assert!(size_of::<P>() <= MAX_SIZE, "the descriptor is larger than rc::MAX_SIZE");
    assert!(align_of::<P>() <= MAX_ALIGN, "the descriptor is aligned beyond rc::MAX_ALIGN");
    let mut class = 0;
    while SIZES[class] < offset + size_of::<P>() {
        class += 1;
    }
    class
}

/// An element. Its header is valid for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "PoolElement")]
pub(crate) struct Element(NonNull<Header>);

// SAFETY: the count is atomic, the rest is behind unsafe methods, and payloads are `Send + Sync`.
unsafe impl Send for Element {}
// SAFETY: as above.
unsafe impl Sync for Element {}

/// One count on an element, given up on drop.
#[derive(Debug)]
pub(crate) struct Count(Element);

impl Count {
    pub(super) fn element(&self) -> Element {
        self.0
    }
}

impl Drop for Count {
    #[inline]
    fn drop(&mut self) {
        self.0.uncount();
    }
}

impl Element {
    pub(super) fn allocate(class: usize) -> Self {
        let layout =
            Layout::from_size_align(size_of::<Header>() + SIZES[class], 64).expect("it is small");
        // SAFETY: the layout is not empty, and starts with room for a header.
        unsafe {
            let Some(header) = NonNull::new(alloc::alloc(layout).cast::<Header>()) else {
                alloc::handle_alloc_error(layout)
            };
            let (view, next) = (UnsafeCell::new(None), UnsafeCell::new(None));
            header.write(Header {
                count: AtomicUsize::new(0),
                view,
                next,
                class: class as u32,
                stamp: STAMP,
            });
            // Words hold the address as a number.
            header.expose_provenance();
            Self(header)
        }
    }

    /// # Safety
    ///
    /// `raw` must be null or have come from `as_raw`.
    #[inline]
    pub(crate) unsafe fn from_raw(raw: *mut Header) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    #[inline]
    pub(crate) fn as_raw(self) -> *mut Header {
        self.0.as_ptr()
    }

    #[inline]
    fn header(self) -> &'static Header {
        // SAFETY: elements are never freed.
        let header = unsafe { self.0.as_ref() };
        debug_assert_eq!(header.stamp, STAMP, "this is not an element of a descriptor pool");
        header
    }

    #[inline]
    pub(super) fn class(self) -> usize {
        self.header().class as usize
    }

    /// Adds a count, for a caller that already keeps the payload alive.
    #[inline]
    pub(super) fn count(self) {
        // ORDERING: SeqCst pairs with the load in `is_counted`; see `count_if`.
        if self.header().count.fetch_add(1, Ordering::SeqCst) > isize::MAX as usize {
            // Only forgetting this many watches gets here, and wrapping would free a watched payload.
            std::process::abort();
        }
    }

    #[inline]
    pub(super) fn uncount(self) {
        // ORDERING: Release pairs with the load in `is_counted`, so our reads precede the drop.
        self.header().count.fetch_sub(1, Ordering::Release);
    }

    /// Counts the element if it is `still_linked`, which must be a `SeqCst` load. The owner unlinks
    /// it with `SeqCst` and then reads the count, so one of the two sees the other.
    #[inline]
    pub(crate) fn count_if(self, still_linked: impl FnOnce() -> bool) -> Option<Count> {
        self.count();
        let count = Count(self);
        sync::seq_cst_gap();
        still_linked().then_some(count)
    }

    #[inline]
    pub(super) fn is_counted(self) -> bool {
        sync::seq_cst_gap();
        // ORDERING: SeqCst pairs with `count`, and acquires from `uncount`.
        self.header().count.load(Ordering::SeqCst) != 0
    }

    #[inline]
    pub(super) fn room(self) -> *mut u8 {
        self.as_raw().wrapping_add(1).cast()
    }

    /// Lends the room for reading. Going through `view` lets loom check the access.
    #[inline]
    pub(super) fn read_room<R>(self, read: impl FnOnce(*const u8) -> R) -> R {
        self.header().view.with(|_| read(self.room()))
    }

    /// Lends the room for writing, which loom checks likewise.
    #[inline]
    pub(super) fn write_room(self, write: impl FnOnce(*mut u8)) {
        self.header().view.with_mut(|_| write(self.room()));
    }

    /// # Safety
    ///
    /// The element must be the caller's, empty, and of a class that fits a `P`.
    #[inline]
    pub(super) unsafe fn fill<P: Payload>(self, payload: P) {
        // SAFETY: the caller's promise.
        self.header().view.with_mut(|view| unsafe {
            *view = Some(|room| room.cast::<P>());
            self.room().cast::<P>().write(payload);
        });
    }

    /// # Safety
    ///
    /// The payload must start with a `P`, and be kept alive for `'a`.
    #[inline]
    pub(super) unsafe fn payload<'a, P>(self) -> &'a P {
        // SAFETY: the caller's promise.
        self.read_room(|room| unsafe { &*room.cast() })
    }

    /// # Safety
    ///
    /// The element must be full, and be kept so for `'a`.
    #[inline]
    pub(super) unsafe fn erased<'a>(self) -> &'a dyn Payload {
        // SAFETY: the caller's promise.
        self.header().view.with(|view| unsafe { &*(*view).unwrap_unchecked()(self.room()) })
    }

    /// Drops the payload, after its hook.
    ///
    /// # Safety
    ///
    /// The element must be the caller's, full and unwatched. `payload` must be its payload.
    #[inline]
    pub(super) unsafe fn empty<P: Payload + ?Sized>(self, payload: *mut P) {
        struct Dropped<P: ?Sized>(*mut P);

        impl<P: ?Sized> Drop for Dropped<P> {
            fn drop(&mut self) {
                // SAFETY: see `empty`; this runs even if the hook panics.
                unsafe { self.0.drop_in_place() };
            }
        }

        // SAFETY: the caller's promise.
        unsafe {
            self.header().view.with_mut(|view| *view = None);
            (*Dropped(payload).0).before_drop();
        }
    }

    /// # Safety
    ///
    /// The element must be the caller's, and full.
    pub(super) unsafe fn erased_mut(self) -> *mut dyn Payload {
        // SAFETY: the caller's promise.
        self.header().view.with(|view| unsafe { (*view).unwrap_unchecked()(self.room()) })
    }

    /// # Safety
    ///
    /// The element must be in a list that is the caller's.
    #[inline]
    pub(super) unsafe fn next(self) -> Option<Self> {
        // SAFETY: the caller's promise.
        self.header().next.with(|next| unsafe { *next })
    }

    /// # Safety
    ///
    /// The element must be the caller's.
    #[inline]
    pub(super) unsafe fn set_next(self, to: Option<Self>) {
        // SAFETY: the caller's promise.
        self.header().next.with_mut(|next| unsafe { *next = to });
    }
}

#[cfg(all(test, debug_assertions, not(waitless_loom)))]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "not an element")]
    fn a_wrong_stamp_is_caught() {
        // Elements are never freed, and the leak checker must still find this one.
        static KEPT: sync::AtomicPtr<Header> = sync::AtomicPtr::new(std::ptr::null_mut());
        let element = Element::allocate(0);
        std::hint::black_box(&KEPT).store(element.as_raw(), Ordering::Relaxed);
        // SAFETY: nobody else has the element.
        unsafe { (*element.as_raw()).stamp = 0 };
        element.count();
    }
}
