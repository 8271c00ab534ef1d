//! An announced operation, and handles to it.

use std::fmt;
use std::ops::Deref;

use crate::rc::element::Element;
use crate::rc::{Hold, Shared};
use crate::sync::{AtomicBool, Ordering};
use crate::unwind;

/// An operation in a form that any thread can carry out.
///
/// `C` is the context: the structure that the operation works on. Each helper brings its own borrow
/// of it. A helper may wake long after the owner has returned, so the operation must not point to
/// the owner's stack. It takes at most [`MAX_SIZE`](crate::rc::MAX_SIZE) bytes less 32.
#[doc(alias = "OpRecord")]
pub trait Operation<C: ?Sized = ()>: Sized + Send + Sync + 'static {
    /// Whether the operation has its result. Once true, it stays true.
    fn is_complete(&self) -> bool;

    /// Tries to complete the operation, in a bounded number of steps.
    ///
    /// Many threads may be in here at once, and one may resume after the operation has ended, so
    /// the effect must be applied only once. An attempt may fail only because some other operation
    /// on the same structure made progress.
    #[doc(alias = "help_complete")]
    fn attempt(this: &Record<Self>, context: &C);
}

/// The part of an announcement that does not depend on the operation's type.
pub(super) struct Head {
    /// Runs the operation to its end, given a share in it and a `&&C`.
    help: unsafe fn(Hold, *const ()),
    withdrawn: AtomicBool,
}

#[repr(C)]
struct Announced<O> {
    head: Head,
    operation: O,
}

/// A handle that keeps an announced operation alive. Cloning and dropping it are wait-free.
///
/// The operation is dropped as soon as the last handle is, by the thread that drops that handle. A
/// helper has one while it helps. If it is the last, and the operation's destructor panics, the panic
/// goes no further than the panic hook.
pub struct Record<O>(Shared<Announced<O>>);

/// A helper's handle. Its thread came to do something else, so the destructor must not unwind it.
struct Helping<O>(Option<Record<O>>);

impl<O> Drop for Helping<O> {
    fn drop(&mut self) {
        unwind::contain(|| drop(self.0.take()));
    }
}

impl<O> Record<O> {
    pub(super) fn new<C: ?Sized>(operation: O) -> Self
    where
        O: Operation<C>,
    {
        /// # Safety
        ///
        /// The value of `hold` must be an `Announced<O>`, and `context` must point to a `&C`.
        unsafe fn help<C: ?Sized, O: Operation<C>>(hold: Hold, context: *const ()) {
            // SAFETY: the caller's promise.
            let (shared, context) = unsafe { (Shared::from_hold(hold), *context.cast::<&C>()) };
            if let Helping(Some(record)) = &Helping(Some(Record::<O>(shared))) {
                Record::run(record, context);
            }
        }

        let head = Head { help: help::<C, O>, withdrawn: AtomicBool::new(false) };
        Self(Shared::new(Announced { head, operation }))
    }

    pub(super) fn run<C: ?Sized>(this: &Self, context: &C)
    where
        O: Operation<C>,
    {
        while Self::is_announced(this) && !this.is_complete() {
            O::attempt(this, context);
        }
    }

    pub(super) fn element(this: &Self) -> Element {
        Shared::element(&this.0)
    }

    /// Whether the owner is still inside [`Announcements::complete`](super::Announcements::complete).
    ///
    /// So long as it is, whatever it borrows is alive. A helper that publishes a
    /// [`Hazard`](crate::hp::Hazard) and then sees `true` may use anything that the owner could
    /// retire only afterwards. Wait-free.
    pub fn is_announced(this: &Self) -> bool {
        // ORDERING: Acquire pairs with the Release in `withdraw`.
        !this.0.head.withdrawn.load(Ordering::Acquire)
    }

    pub(super) fn withdraw(this: &Self) {
        // ORDERING: Release pairs with the Acquire in `is_announced`.
        this.0.head.withdrawn.store(true, Ordering::Release);
    }
}

/// Runs the operation in `element` to its end, unless it has been dropped.
///
/// # Safety
///
/// The caller must have a count on `element`, from a time when it was announced with context type `C`.
pub(super) unsafe fn help<C: ?Sized>(element: Element, context: &C) {
    // SAFETY: the caller's promise, and the owner has a handle for as long as it is announced.
    let Some(hold) = (unsafe { Hold::join(element) }) else { return };
    // SAFETY: every announcement starts with a head, whose function matches the rest.
    unsafe { (hold.value::<Head>().help)(hold, std::ptr::from_ref(&context).cast()) }
}

impl<O> Deref for Record<O> {
    type Target = O;

    fn deref(&self) -> &O {
        &self.0.operation
    }
}

impl<O> Clone for Record<O> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<O: fmt::Debug> fmt::Debug for Record<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        O::fmt(self, f)
    }
}
