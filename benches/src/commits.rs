//! What the benchmarks of logs have in common.

use tempfile::TempDir;

use crate::suite::output_folder;

/// Each of `threads` threads makes `commits` commits of `records` records of `size` bytes.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the type says what each field is")]
pub struct Load {
    pub threads: usize,
    pub commits: usize,
    pub records: usize,
    pub size: usize,
}

impl Load {
    /// All the payload.
    pub fn bytes(self) -> usize {
        self.threads * self.commits * self.records * self.size
    }

    /// Its name in the tables.
    pub fn label(self) -> String {
        let Self { threads, records, size, .. } = self;
        format!("append {size} B, {records} to a sync, {threads} threads")
    }
}

/// A folder on the build's disk, since the usual temporary one may be in memory.
pub fn folder() -> TempDir {
    tempfile::tempdir_in(output_folder()).expect("cannot make a folder")
}
