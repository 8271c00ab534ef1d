//! Loom's primitives. See `native.rs` for what each macro means.

pub use loom::cell::UnsafeCell;
pub use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
pub use loom::{lazy_static, thread_local};

#[doc(hidden)]
#[macro_export]
macro_rules! global {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $crate::sync::lazy_static! { static ref $name: $type = $value; }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! local {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $crate::sync::thread_local!(static $name: $type = $value);
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => { $(#[$meta])* $vis fn $($rest)* };
}

#[doc(hidden)]
#[macro_export]
macro_rules! repeat {
    ($value:expr) => {
        ::std::array::from_fn(|_| $value)
    };
}
