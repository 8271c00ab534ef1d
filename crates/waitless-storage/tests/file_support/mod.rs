//! What the tests of replacing a file share.

use std::fs;

/// Whether a file that is open can lose its name to another. Wine, FAT and older Windows refuse.
pub(crate) fn open_files_can_be_replaced() -> bool {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| folder.path().join(name));
    let _open = fs::File::create(&old).unwrap();
    fs::write(&new, "").unwrap();
    !cfg!(windows) || fs::rename(new, old).is_ok()
}
