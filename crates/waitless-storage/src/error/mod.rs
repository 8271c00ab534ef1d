//! The crate's error type: a [`Code`], a message, context, and a trace of source locations.
//!
//! ```
//! use waitless_storage::error::{Code, Result, ResultExt, fail};
//!
//! fn read_page(page: u32) -> Result<()> {
//!     fail!(Code::CORRUPT, "page {page} fails its checksum");
//! }
//!
//! fn recover() -> Result<()> {
//!     read_page(7).augment("while recovering")?;
//!     Ok(())
//! }
//!
//! let error = recover().unwrap_err();
//! assert_eq!(error.code(), Code::CORRUPT);
//! assert_eq!(error.to_string(), "page 7 fails its checksum: corrupt data; while recovering");
//! assert_eq!(error.trace().len(), 2);
//! ```
//!
//! # Progress
//!
//! Nothing here shares state between threads. Success costs nothing; a failure calls the allocator.

mod code;
mod idioms;
mod latch;

use std::error::Error as StdError;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::{fmt, io, iter};

#[doc(inline)]
pub use crate::{__codes as codes, __fail as fail, __fatal as fatal};
pub use code::Code;
pub use idioms::ResultExt;
pub(crate) use latch::Latch;

/// A result whose error is [`Error`]. `Result<()>` is one word.
#[doc(alias = "rc_t", alias = "RCOK")]
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure: its [`Code`], what is known about it, and where it has been.
///
/// `{}` prints one line and leaves the source to whoever walks the chain, as anyhow does. `{:#}`
/// appends the sources. `{:?}` is the full report, with the code's name and the trace.
///
/// It converts to `io::Error` and back without loss.
#[doc(alias = "w_rc_t")]
#[derive(thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Debug, thiserror::Error)]
struct Details {
    code: Code,
    message: Option<String>,
    context: Vec<String>,
    path: Option<PathBuf>,
    offset: Option<u64>,
    source: Option<Box<dyn StdError + Send + Sync>>,
    trace: Vec<&'static Location<'static>>,
    /// How many locations came after the trace was full.
    omitted: usize,
}

impl Error {
    /// The most locations that a trace holds. It keeps those nearest the origin.
    #[doc(alias = "MAX_RCT_STACK_DEPTH")]
    pub const MAX_TRACE: usize = 8;

    /// Makes an error whose trace starts at the caller.
    #[doc(alias = "RC")]
    #[cold]
    #[must_use]
    #[track_caller]
    pub fn new(code: Code) -> Self {
        Self(Box::new(Details {
            code,
            message: None,
            context: Vec::new(),
            path: None,
            offset: None,
            source: None,
            trace: vec![Location::caller()],
            omitted: 0,
        }))
    }

    /// Sets the message, which says what went wrong in this instance.
    #[must_use]
    pub fn with_message(mut self, message: impl Into<String>) -> Self {
        self.0.message = Some(message.into());
        self
    }

    /// Appends context, which says what the caller was doing.
    #[doc(alias = "RC_APPEND_MSG", alias = "append_custom_message")]
    #[must_use]
    pub fn with_context(mut self, context: impl fmt::Display) -> Self {
        self.0.context.push(context.to_string());
        self
    }

    /// Sets the file concerned.
    #[must_use]
    pub fn with_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.path = Some(path.into());
        self
    }

    /// Sets the byte offset concerned.
    #[must_use]
    pub fn with_offset(mut self, offset: u64) -> Self {
        self.0.offset = Some(offset);
        self
    }

    /// Sets the underlying error.
    #[must_use]
    pub fn with_source(mut self, source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        self.0.source = Some(source.into());
        self
    }

    /// Adds the caller's location to the trace, unless it is the latest entry already.
    #[doc(alias = "RC_AUGMENT")]
    #[cold]
    #[must_use]
    #[track_caller]
    pub fn traced(mut self) -> Self {
        let here = Location::caller();
        if self.0.trace.last() != Some(&here) {
            if self.0.trace.len() < Self::MAX_TRACE {
                self.0.trace.push(here);
            } else {
                self.0.omitted = self.0.omitted.saturating_add(1);
            }
        }
        self
    }

    /// Gives up.
    ///
    /// # Panics
    ///
    /// Always, with the full report.
    #[cold]
    #[track_caller]
    pub fn fatal(self) -> ! {
        panic!("fatal error: {:?}", self.traced())
    }

    /// What kind of failure this is.
    #[doc(alias = "err_num")]
    pub fn code(&self) -> Code {
        self.0.code
    }

    /// The message, if one was set.
    #[doc(alias = "get_custom_message")]
    pub fn message(&self) -> Option<&str> {
        self.0.message.as_deref()
    }

    /// The context, in the order in which it was appended.
    pub fn contexts(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.context.iter().map(String::as_str)
    }

    /// The file concerned.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The byte offset concerned.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    /// Where the error has been, origin first.
    pub fn trace(&self) -> &[&'static Location<'static>] {
        &self.0.trace
    }

    /// The source, if it is an `io::Error`.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.source.as_ref()?.downcast_ref()
    }

    /// Describes a failed system call: what was tried, on which file, and why it failed.
    #[cold]
    #[track_caller]
    pub(crate) fn io(source: io::Error, message: &str, path: &Path) -> Self {
        Self::from(source).with_message(message).with_path(path)
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, self.offset) {
            (Some(path), Some(offset)) => write!(f, "{}, byte {offset}: ", path.display())?,
            (Some(path), None) => write!(f, "{}: ", path.display())?,
            (None, Some(offset)) => write!(f, "byte {offset}: ")?,
            (None, None) => {}
        }
        if let Some(message) = &self.message {
            write!(f, "{message}: ")?;
        }
        f.write_str(self.code.message())?;
        self.context.iter().try_for_each(|context| write!(f, "; {context}"))?;
        if f.alternate() {
            iter::successors(self.source(), |&cause| cause.source())
                .try_for_each(|cause| write!(f, ": {cause}"))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self:#}", self.0.code)?;
        self.0.trace.iter().try_for_each(|location| write!(f, "\n    at {location}"))?;
        if self.0.omitted > 0 {
            write!(f, "\n    and {} more", self.0.omitted)?;
        }
        Ok(())
    }
}

impl From<Code> for Error {
    #[track_caller]
    fn from(code: Code) -> Self {
        Self::new(code)
    }
}

impl From<io::Error> for Error {
    /// Unwraps an `Error` that travelled as an `io::Error`; any other becomes the source.
    #[cold]
    #[track_caller]
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours.traced(),
            Err(other) => Self::new(Code::from_kind(other.kind())).with_source(other),
        }
    }
}

impl From<Error> for io::Error {
    /// Wraps the error, taking the kind from its `io::Error` source or else from its code.
    #[cold]
    fn from(error: Error) -> Self {
        Self::new(error.io_error().map_or_else(|| error.code().kind(), Self::kind), error)
    }
}
