//! Short forms for returning, passing on, and giving up on errors.

use std::fmt::Display;
use std::path::Path;

use super::{Error, Result};

/// Methods for any result whose error converts to [`Error`], `io::Result` included.
///
/// None of them allocates or formats on success. Their names differ from those of anyhow's
/// `Context`, so both traits can be in scope.
#[allow(clippy::missing_errors_doc, reason = "each passes on the error that it was given")]
pub trait ResultExt<T>: sealed::Sealed {
    /// Adds the caller's location to the error's trace: `step().traced()?`.
    #[doc(alias = "W_DO", alias = "RC_AUGMENT")]
    #[track_caller]
    fn traced(self) -> Result<T>;

    /// Adds the caller's location, and appends `context`.
    #[doc(alias = "W_DO_MSG")]
    #[track_caller]
    fn augment(self, context: impl Display) -> Result<T>;

    /// Like [`augment`](Self::augment), with a context that is made only on failure.
    #[track_caller]
    fn augment_with<C: Display>(self, context: impl FnOnce() -> C) -> Result<T>;

    /// Adds the caller's location, and names the file unless the error names one already.
    #[track_caller]
    fn at_path(self, path: impl AsRef<Path>) -> Result<T>;

    /// Returns the value of a call that must not fail. To add a message, `augment` first.
    ///
    /// # Panics
    ///
    /// On an error, with its full report.
    #[doc(alias = "W_COERCE", alias = "W_COERCE_MSG")]
    #[track_caller]
    fn coerce(self) -> T;

    /// Drops the result on purpose.
    #[doc(alias = "W_IGNORE")]
    fn ignore(self);
}

mod sealed {
    pub trait Sealed {}
    impl<T, E> Sealed for Result<T, E> {}
}

// Closures do not inherit `#[track_caller]`, hence `match` in place of `map_err`.
impl<T, E: Into<Error>> ResultExt<T> for Result<T, E> {
    #[inline]
    fn traced(self) -> Result<T> {
        match self {
            Ok(value) => Ok(value),
            Err(error) => Err(error.into().traced()),
        }
    }

    #[inline]
    fn augment(self, context: impl Display) -> Result<T> {
        self.augment_with(|| context)
    }

    #[inline]
    fn augment_with<C: Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.traced().map_err(|error| error.with_context(context()))
    }

    #[inline]
    fn at_path(self, path: impl AsRef<Path>) -> Result<T> {
        self.traced().map_err(|error| match error.path() {
            Some(_) => error,
            None => error.with_path(path.as_ref()),
        })
    }

    #[inline]
    fn coerce(self) -> T {
        match self {
            Ok(value) => value,
            Err(error) => error.into().fatal(),
        }
    }

    #[inline]
    fn ignore(self) {}
}

/// Returns from the function with a [`Code`](crate::error::Code) and, optionally, a formatted
/// message. The function may return any error type that [`Error`] converts to.
///
/// ```
/// use waitless_storage::error::{Code, Result, fail};
///
/// fn check(page: u32) -> Result<()> {
///     fail!(Code::CORRUPT, "page {page} fails its checksum");
/// }
/// assert_eq!(check(7).unwrap_err().to_string(), "page 7 fails its checksum: corrupt data");
/// ```
#[doc(hidden)]
#[doc(alias = "W_RETURN_RC_MSG")]
#[macro_export]
macro_rules! __fail {
    ($code:expr $(,)?) => {
        return ::core::result::Result::Err($crate::error::Error::new($code).into())
    };
    ($code:expr, $($format:tt)+) => {
        return ::core::result::Result::Err(
            $crate::error::Error::new($code).with_message(::std::format!($($format)+)).into(),
        )
    };
}

/// Panics with the report of a [`Code`](crate::error::Code) and, optionally, a formatted message.
///
/// ```should_panic
/// use waitless_storage::error::{Code, fatal};
///
/// fatal!(Code::INTERNAL, "{} pages are still pinned", 3);
/// ```
#[doc(hidden)]
#[doc(alias = "W_FATAL", alias = "W_FATAL_MSG")]
#[macro_export]
macro_rules! __fatal {
    ($code:expr $(,)?) => {
        $crate::error::Error::new($code).fatal()
    };
    ($code:expr, $($format:tt)+) => {
        $crate::error::Error::new($code).with_message(::std::format!($($format)+)).fatal()
    };
}
