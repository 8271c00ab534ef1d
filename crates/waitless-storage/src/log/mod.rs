//! Write-ahead logs: a scanner that turns blocks of bytes into records, and its framings.
//!
//! A log sequence number (LSN) is a `u64`: a partition number in the top 16 bits, and a byte offset
//! in that partition below them. In a log of one file, it is simply the offset.

mod framing;
mod scanner;
mod scanner_record;
mod zero;

pub use framing::{Frame, Framing};
pub use scanner::{LogScanner, ScanState};
pub use scanner_record::Record;
pub use zero::Zero;
