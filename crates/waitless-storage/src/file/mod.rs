//! A buffered [`File`] for mixed reads, writes and seeks, and whole-file helpers.
//!
//! ```
//! use waitless_storage::file;
//!
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("names.txt");
//! file::write(&path, "ada\r\n\r\ngrace\r\n")?;
//! let bytes = file::read(&path)?;
//! assert!(file::lines(&bytes).eq([&b"ada"[..], b"grace"]));
//! # Ok::<(), waitless_storage::error::Error>(())
//! ```
//!
//! # Progress
//!
//! Whatever touches a file blocks for as long as the kernel does. The module takes no lock of
//! its own.

mod buffer;
mod buffered;
mod handle;
mod lines;
mod mode;
mod open;
mod whole;

pub use buffered::File;
pub use lines::{Lines, lines};
pub(crate) use mode::Access;
pub use whole::{Mapped, is_directory, map, read, write};
