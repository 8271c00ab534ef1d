//! Atomics that report each access to a per-thread hook, so that a scheduler can count steps and
//! pause the thread. With no hook set they run freely.
//!
//! One call must be one step of the machine, so whatever hides a retry loop is left out, and using
//! it fails to compile here: `fetch_update`, `fetch_max`, `fetch_min`, `fetch_nand`, and
//! `compare_exchange_weak`, which may fail for ever. `fetch_or`, `fetch_and` and `fetch_xor` return
//! nothing, since x86 has a single instruction for them only when the result is discarded.

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::{self, Ordering};

/// Which side of an access a hook is called on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// The access is next.
    Before,
    /// The access has just been made.
    After,
}

crate::local! { static HOOK: Cell<Option<fn(Edge)>> = Cell::new(None); }

/// Sets what the calling thread calls around each atomic access and fence.
pub fn set_hook(hook: Option<fn(Edge)>) {
    HOOK.set(hook);
}

#[inline]
fn step<R>(access: impl FnOnce() -> R) -> R {
    let Some(hook) = HOOK.get() else { return access() };
    hook(Edge::Before);
    let result = access();
    hook(Edge::After);
    result
}

/// [`atomic::fence`], as one step.
#[inline]
pub fn fence(order: Ordering) {
    step(|| atomic::fence(order));
}

macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        /// The standard atomic of this name, with each access a step.
        #[repr(transparent)]
        pub struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            pub const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub fn get_mut(&mut self) -> &mut $value {
                self.0.get_mut()
            }

            pub fn into_inner(self) -> $value {
                self.0.into_inner()
            }

            #[inline]
            pub fn load(&self, order: Ordering) -> $value {
                step(|| self.0.load(order))
            }

            #[inline]
            pub fn store(&self, value: $value, order: Ordering) {
                step(|| self.0.store(value, order));
            }

            #[inline]
            pub fn swap(&self, value: $value, order: Ordering) -> $value {
                step(|| self.0.swap(value, order))
            }

            #[inline]
            pub fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                step(|| self.0.compare_exchange(current, new, success, failure))
            }
        }

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$param>)? From<$value> for $name$(<$param>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl$(<$param>)? fmt::Debug for $name$(<$param>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

macro_rules! bitwise {
    ($name:ident, $value:ty) => {
        bitwise!($name, $value, fetch_or fetch_and fetch_xor);
    };
    ($name:ident, $value:ty, $($method:ident)*) => {
        impl $name {$(
            /// Discards the old value, which on x86 would take a loop to get.
            #[inline]
            pub fn $method(&self, bits: $value, order: Ordering) {
                step(|| self.0.$method(bits, order));
            }
        )*}
    };
}

macro_rules! integer {
    ($name:ident, $value:ty) => {
        atomic!($name, $value);
        bitwise!($name, $value);

        impl $name {
            /// Adds, wrapping, and returns the old value.
            #[inline]
            pub fn fetch_add(&self, amount: $value, order: Ordering) -> $value {
                step(|| self.0.fetch_add(amount, order))
            }

            /// Subtracts, wrapping, and returns the old value.
            #[inline]
            pub fn fetch_sub(&self, amount: $value, order: Ordering) -> $value {
                step(|| self.0.fetch_sub(amount, order))
            }
        }
    };
}

impl<T> AtomicPtr<T> {
    /// Sets bits of the address. It discards the old value, as the integers' `fetch_or` does.
    #[inline]
    pub fn fetch_or(&self, bits: usize, order: Ordering) {
        step(|| self.0.fetch_or(bits, order));
    }
}

atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicBool, bool);
bitwise!(AtomicBool, bool);
integer!(AtomicU64, u64);
integer!(AtomicUsize, usize);
