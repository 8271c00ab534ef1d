//! An announced operation, and handles to it.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use crate::rc::Shared;
use crate::rc::element::Element;
use crate::sync::{AtomicBool, Ordering};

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
    /// Runs the operation to its end, given a counted element and a `&&C`.
    help: unsafe fn(Element, *const ()),
    withdrawn: AtomicBool,
}

#[repr(C)]
struct Announced<O> {
    head: Head,
    operation: O,
}

/// A handle that keeps an announced operation alive. Cloning and dropping it are wait-free.
pub struct Record<O>(Shared<Announced<O>>);

impl<O> Record<O> {
    pub(super) fn new<C: ?Sized>(operation: O) -> Self
    where
        O: Operation<C>,
    {
        /// # Safety
        ///
        /// `element` must hold an `Announced<O>` and be counted; `context` must point to a `&C`.
        unsafe fn help<C: ?Sized, O: Operation<C>>(element: Element, context: *const ()) {
            // SAFETY: the caller's promise. The count stays the caller's.
            let (shared, context) = unsafe { (Shared::borrowed(element), *context.cast::<&C>()) };
            Record::<O>::run(&ManuallyDrop::new(Record(shared)), context);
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

/// Runs the operation in `element` to its end.
///
/// # Safety
///
/// The caller must hold a count on `element`, which must have been announced with context type `C`.
pub(super) unsafe fn help<C: ?Sized>(element: Element, context: &C) {
    // SAFETY: every announcement starts with a head, whose function matches the rest.
    unsafe { (element.payload::<Head>().help)(element, std::ptr::from_ref(&context).cast()) }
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
