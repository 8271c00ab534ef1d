//! The standard library's primitives.

#[cfg(not(waitless_sched))]
pub use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};

/// [`std::cell::UnsafeCell`] with loom's closure interface.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    /// Wraps `value`.
    #[inline]
    pub const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    /// Lends a pointer for reading.
    #[inline]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    /// Lends a pointer for writing.
    #[inline]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// Declares a static with a constant value: nothing is initialised lazily, so nothing can block.
#[doc(hidden)]
#[macro_export]
macro_rules! global {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $(#[$meta])* static $name: $type = $value;
    };
}

/// Declares a thread-local with a constant value.
#[doc(hidden)]
#[macro_export]
macro_rules! local {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;) => {
        ::std::thread_local!($(#[$meta])* static $name: $type = const { $value });
    };
}

/// Declares a function that is `const` wherever atomics can be made in constants.
#[doc(hidden)]
#[macro_export]
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => { $(#[$meta])* $vis const fn $($rest)* };
}

/// Repeats a constant expression into an array, inside a [`const_fn`].
#[doc(hidden)]
#[macro_export]
macro_rules! repeat {
    ($value:expr) => {
        [const { $value }; _]
    };
}
