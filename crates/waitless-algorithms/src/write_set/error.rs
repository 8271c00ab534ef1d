//! Why a call was refused.

/// Why a call was refused. It has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A read or a write went past the end of the memory.
    #[error("{len} bytes at offset {offset} do not fit in a memory of {size} bytes")]
    OutOfBounds {
        /// Where it began.
        offset: usize,
        /// Its length in bytes.
        len: usize,
        /// The length of the memory in bytes.
        size: usize,
    },
    /// [`Entry::update`](super::Entry::update) was given an entry for another word.
    #[error("entries for different words cannot be merged")]
    DifferentWord,
}
