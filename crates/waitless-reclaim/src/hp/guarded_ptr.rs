//! A pointer whose writers help its readers.

use std::fmt;
use std::ptr::{self, NonNull};

use super::Hazard;
use crate::progress::{self, Announcements, Operation, Record};
use crate::sync::{self, AtomicPtr, Ordering};

/// An atomic pointer that can be protected wait-free. It does not own what it points to: retire
/// what you unlink.
///
/// A reader that keeps losing to writers announces itself. Each writer first looks for such a
/// reader, protects the pointer on its behalf, and hands it the [`Hazard`].
///
/// # Progress
///
/// Every method is wait-free, within the [bound of helping](crate::progress#the-bound).
pub struct GuardedPtr<T> {
    pointer: AtomicPtr<T>,
    readers: Announcements<AtomicPtr<T>>,
}

/// A starved reader's request. The pointer is the helpers' own context, so a late helper never
/// touches memory that belongs to the reader.
#[derive(Default)]
struct Protect {
    answer: AtomicPtr<()>,
}

impl<T> Operation<AtomicPtr<T>> for Protect {
    fn is_complete(&self) -> bool {
        // ORDERING: Acquire pairs with the Release in `attempt`.
        !self.answer.load(Ordering::Acquire).is_null()
    }

    fn attempt(this: &Record<Self>, pointer: &AtomicPtr<T>) {
        let mut hazard = Hazard::new();
        let Some(protected) = hazard.try_protect(pointer) else { return };
        let (none, ours) = (ptr::null_mut(), hazard.into_raw(protected));
        // ORDERING: Release pairs with the Acquire in `is_complete`, and hands on the slot and our
        // view of the object.
        if this
            .answer
            .compare_exchange(none, ours.as_ptr(), Ordering::Release, Ordering::Relaxed)
            .is_err()
        {
            // SAFETY: nobody else has seen it.
            drop(unsafe { Hazard::from_raw::<T>(ours) });
        }
    }
}

impl<T> GuardedPtr<T> {
    crate::const_fn! {
        /// A cell that holds `pointer`, which may be null.
        pub fn new(pointer: *mut T) -> Self {
            Self { pointer: AtomicPtr::new(pointer), readers: Announcements::new() }
        }
    }

    /// The pointer, with a hazard that protects it. It takes effect at the load that confirms the
    /// hazard, by this thread or by its helper.
    #[inline(always)]
    pub fn protect(&self) -> (*mut T, Hazard) {
        if !sync::slow_path_is_forced()
            && let Some(first) = NonNull::new(self.load())
        {
            let (hazard, second) = (Hazard::publishing(first), self.load());
            if second == first.as_ptr() {
                return (second, hazard);
            }
        }
        self.protect_contended()
    }

    #[cold]
    fn protect_contended(&self) -> (*mut T, Hazard) {
        let mut hazard = Hazard::new();
        if let Some(protected) = progress::fast_path(|| hazard.try_protect(&self.pointer)) {
            return (protected, hazard);
        }
        drop(hazard);
        let request = self.readers.complete(&self.pointer, Protect::default());
        // ORDERING: `is_complete` has already acquired it.
        let answer = NonNull::new(request.answer.load(Ordering::Relaxed)).expect("it is complete");
        // SAFETY: the winning helper gave up this hazard, and only we take it.
        let (hazard, protected) = unsafe { Hazard::from_raw(answer) };
        (protected, hazard)
    }

    /// The pointer, unprotected.
    #[inline(always)]
    pub fn load(&self) -> *mut T {
        // ORDERING: Acquire pairs with the Release in `swap` and `compare_exchange`.
        self.pointer.load(Ordering::Acquire)
    }

    /// Stores `new`, and returns what was there.
    #[inline]
    pub fn swap(&self, new: *mut T) -> *mut T {
        self.readers.help(&self.pointer);
        // ORDERING: Release pairs with each reader's Acquire; Acquire with the last writer's Release.
        self.pointer.swap(new, Ordering::SeqCst)
    }

    /// Stores `new` if the pointer is `current`, and returns that.
    ///
    /// # Errors
    ///
    /// The pointer that was there instead, unprotected.
    #[inline]
    pub fn compare_exchange(&self, current: *mut T, new: *mut T) -> Result<*mut T, *mut T> {
        self.readers.help(&self.pointer);
        // ORDERING: as in `swap`.
        self.pointer.compare_exchange(current, new, Ordering::SeqCst, Ordering::Acquire)
    }
}

impl<T> Default for GuardedPtr<T> {
    fn default() -> Self {
        Self::new(ptr::null_mut())
    }
}

impl<T> fmt::Debug for GuardedPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load().fmt(f)
    }
}
