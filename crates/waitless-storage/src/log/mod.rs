//! Write-ahead logs: a crash-safe [`LogWriter`] and its [`LogReader`], and a [`LogScanner`] that
//! turns blocks of bytes into records of any [`Framing`].
//!
//! A log sequence number (LSN) is a `u64`: a partition number in the top 16 bits, and a byte offset
//! in that partition below them. In a log of one file, it is simply the offset.

mod disk;
mod format;
mod framing;
mod native;
mod reader;
mod recovery;
mod scanner;
mod scanner_record;
#[cfg(test)]
mod simulation;
mod writer;
mod zero;

pub use framing::{Frame, Framing};
pub use native::Native;
pub use reader::{LogReader, Tail};
pub use scanner::{LogScanner, ScanState};
pub use scanner_record::Record;
pub use writer::LogWriter;
pub use zero::Zero;
