//! What the fuzz targets share.

mod native;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, process};

pub use native::DamagedLog;

/// A record's offset, kind and payload.
pub type Owned = (u64, u8, Vec<u8>);

/// A fuzzer's input, read as a list of choices. Past its end, every choice is 0.
pub struct Choices<'a>(pub &'a [u8]);

impl<'a> Choices<'a> {
    pub fn byte(&mut self) -> u8 {
        self.bytes(1).first().copied().unwrap_or(0)
    }

    /// A number below `limit`, from three bytes.
    pub fn below(&mut self, limit: usize) -> usize {
        u32::from_le_bytes([self.byte(), self.byte(), self.byte(), 0]) as usize % limit
    }

    /// At most `len` bytes.
    pub fn bytes(&mut self, len: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(len.min(self.0.len()));
        self.0 = rest;
        taken
    }
}

/// This process's file, in the temporary folder that `cargo xtask fuzz` makes and removes.
pub static SCRATCH: LazyLock<PathBuf> =
    LazyLock::new(|| env::temp_dir().join(format!("waitless-fuzz-{}", process::id())));
