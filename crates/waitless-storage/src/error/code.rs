//! The table of error codes, and the means of adding to it.

use std::fmt;
use std::io::ErrorKind;

/// What kind of failure an [`Error`](super::Error) is: a number, a name and a message.
///
/// Numbers never change meaning, so they may be stored. The library's are below
/// [`Code::FIRST_USER`], and those made with [`codes!`](super::codes) or [`Code::user`] never are.
/// Codes work as `match` patterns.
#[doc(alias = "w_error_codes")]
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Code {
    number: u32,
    name: &'static str,
    message: &'static str,
}

macro_rules! table {
    ($($number:literal $name:ident $kind:ident $message:literal,)*) => {
        impl Code {
            $(
                #[doc = concat!("Code ", $number, ": ", $message, ".")]
                pub const $name: Self =
                    Self { number: $number, name: stringify!($name), message: $message };
            )*

            /// The library's codes, in order of number.
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }

        /// The `io::ErrorKind` of each entry of `Code::ALL`.
        const KINDS: &[ErrorKind] = &[$(ErrorKind::$kind),*];
    };
}

// Only ever append. An `io::ErrorKind` converts to the first code that lists it.
table! {
    1 IO Other "input or output failed",
    2 NOT_FOUND NotFound "not found",
    3 PERMISSION_DENIED PermissionDenied "access refused",
    4 ALREADY_EXISTS AlreadyExists "already exists",
    5 IS_DIRECTORY IsADirectory "a directory where a file is needed",
    6 NOT_SEEKABLE NotSeekable "not seekable",
    7 OUT_OF_SPACE StorageFull "out of storage space",
    8 OUT_OF_MEMORY OutOfMemory "not enough memory",
    9 END_OF_FILE UnexpectedEof "the data ends too soon",
    10 BAD_ARGUMENT InvalidInput "bad argument",
    11 CORRUPT InvalidData "corrupt data",
    12 UNSUPPORTED Unsupported "not supported",
    13 TOO_LARGE FileTooLarge "too large",
    14 BUSY ResourceBusy "in use",
    15 TIMED_OUT TimedOut "out of time",
    16 INTERNAL Other "internal error",
    17 WRONG_MODE PermissionDenied "wrong file mode",
    18 NOT_TEXT InvalidData "binary data, not text",
    19 UNKNOWN_ENCODING InvalidInput "unknown encoding",
    20 NOT_A_LOG InvalidData "not a log",
    21 REPLACED Other "no longer the log that was being read",
    22 DISCARDED NotFound "discarded from the journal",
}

impl Code {
    /// The number of user code 0.
    pub const FIRST_USER: u32 = 1 << 16;

    /// Makes a code of your own, numbered `FIRST_USER + index`. See also [`codes!`](super::codes).
    pub const fn user(index: u16, name: &'static str, message: &'static str) -> Self {
        Self { number: Self::FIRST_USER + index as u32, name, message }
    }

    /// Finds one of the library's codes by its number.
    pub fn from_number(number: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.number == number)
    }

    /// The stable number, which is never 0.
    pub const fn number(self) -> u32 {
        self.number
    }

    /// The name of the constant, such as `"NOT_FOUND"`.
    #[doc(alias = "w_error_name")]
    pub const fn name(self) -> &'static str {
        self.name
    }

    /// A few words on what the code means.
    #[doc(alias = "w_error_message")]
    pub const fn message(self) -> &'static str {
        self.message
    }

    /// Whether the code was defined outside the library.
    pub const fn is_user(self) -> bool {
        self.number >= Self::FIRST_USER
    }

    pub(super) fn from_kind(kind: ErrorKind) -> Self {
        KINDS.iter().position(|&listed| listed == kind).map_or(Self::IO, |at| Self::ALL[at])
    }

    pub(super) fn kind(self) -> ErrorKind {
        Self::ALL.iter().position(|&code| code == self).map_or(ErrorKind::Other, |at| KINDS[at])
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.message)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.name, self.number)
    }
}

/// Defines a table of your own [`Code`]s, with `ALL` and `from_number` like the library's.
///
/// ```
/// use waitless_storage::error::{Code, codes};
///
/// codes! {
///     /// What can go wrong in the shop.
///     pub struct Shop {
///         SOLD_OUT = 1 => "sold out",
///         CLOSED = 2 => "the shop is closed",
///     }
/// }
/// assert_eq!(Shop::CLOSED.name(), "CLOSED");
/// assert_eq!(Shop::from_number(Code::FIRST_USER + 1), Some(Shop::SOLD_OUT));
/// ```
///
/// An index used twice does not compile:
///
/// ```compile_fail,E0081
/// waitless_storage::error::codes! {
///     pub struct Shop {
///         SOLD_OUT = 1 => "sold out",
///         CLOSED = 1 => "the shop is closed",
///     }
/// }
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __codes {
    ($(#[$meta:meta])* $vis:vis struct $table:ident {
        $($(#[$doc:meta])* $name:ident = $index:literal => $message:literal),+ $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Debug)]
        $vis struct $table;

        #[allow(dead_code)]
        impl $table {
            $(
                #[doc = $message]
                #[doc = ""]
                $(#[$doc])*
                $vis const $name: $crate::error::Code =
                    $crate::error::Code::user($index, ::core::stringify!($name), $message);
            )+

            /// Every code of this table.
            $vis const ALL: &'static [$crate::error::Code] = &[$(Self::$name),+];

            /// Finds a code of this table by its full number.
            $vis fn from_number(number: u32) -> ::core::option::Option<$crate::error::Code> {
                Self::ALL.iter().copied().find(|code| code.number() == number)
            }
        }

        const _: () = {
            #[allow(dead_code, non_camel_case_types, clippy::upper_case_acronyms)]
            enum EachIndexOnce { $($name = $index),+ }
        };
    };
}
