//! A failure that stays.
//!
//! The system reports a lost write to one sync only, and then calls the pages clean. A second sync would
//! succeed, though the data is gone. So whatever syncs a file remembers its first failure.

use std::path::Path;

use super::{Code, Error, Result};

/// The first failure's code and description, if there has been one.
#[derive(Debug, Default)]
pub(crate) struct Latch(Option<(Code, String)>);

impl Latch {
    /// Remembers `error`, unless it is not the first, and gives it back.
    #[cold]
    pub(crate) fn trip(&mut self, error: Error) -> Error {
        let message = error.message().unwrap_or(error.code().message());
        let cause =
            error.io_error().map_or(message.into(), |source| format!("{message}: {source}"));
        self.0.get_or_insert((error.code(), cause));
        error
    }

    /// Fails if it has been tripped. `advice` says what that means for the caller.
    #[inline]
    pub(crate) fn check(&self, advice: &str, path: &Path) -> Result<()> {
        let Some((code, cause)) = &self.0 else { return Ok(()) };
        let message = format!("{advice} after an earlier failure ({cause})");
        Err(Error::new(*code).with_message(message).with_path(path))
    }
}
