//! The buffered writes of one thread to one memory.

use std::fmt;
use std::ops::{Range, RangeBounds};

use waitless_reclaim::sync::AtomicU64;

use super::bytes::{self, WORD};
use super::table::Table;
use super::{Entry, Error};

/// Writes to a slice of shared words, held back until [`writeback`](Self::writeback).
///
/// Offsets count bytes from the start of the slice, and a word's bytes are in native order. Writes to
/// one word coalesce into one [`Entry`]. Dropping the set discards them.
///
/// A range may reach past the end of the memory, and a reversed one is empty.
///
/// # Progress
///
/// Wait-free, unless a method says otherwise. Finding a word takes expected constant time, and adding
/// one amortised constant time. No cost depends on the size of the memory, or on how large the set
/// once was.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering};
/// use waitless_algorithms::write_set::WriteSet;
///
/// let memory = [b"........"; 2].map(|bytes| AtomicU64::new(u64::from_ne_bytes(*bytes)));
/// let mut set = WriteSet::new(&memory);
/// set.write(3, b"hello world")?;
///
/// let mut buffer = [0; 16];
/// set.read(0, &mut buffer)?;
/// assert_eq!(&buffer, b"...hello world..");
/// assert_eq!(&memory[0].load(Ordering::Acquire).to_ne_bytes(), b"........");
///
/// set.filter(8..16);
/// set.writeback();
/// set.read(0, &mut buffer)?;
/// assert_eq!(&buffer, b"...hello........");
/// # Ok::<(), waitless_algorithms::write_set::Error>(())
/// ```
#[derive(Clone)]
pub struct WriteSet<'a> {
    memory: &'a [AtomicU64],
    table: Table<'a>,
}

impl<'a> WriteSet<'a> {
    /// An empty set over `memory`. It allocates nothing until the first write.
    pub fn new(memory: &'a [AtomicU64]) -> Self {
        Self { memory, table: Table::default() }
    }

    /// Buffers `data` at `offset`, over any earlier writes there.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfBounds`] if it would go past the end. None of it is buffered.
    #[inline]
    #[doc(alias = "insert")]
    pub fn write(&mut self, offset: usize, data: &[u8]) -> Result<(), Error> {
        for piece in bytes::pieces(self.run(offset, data.len())?) {
            let (mask, mut value) = (bytes::mask(0, &piece.in_word), [0; WORD]);
            value[piece.in_word].copy_from_slice(&data[piece.in_run]);
            let entry = Entry::new(&self.memory[piece.word], u64::from_ne_bytes(value), mask);
            self.table.put(piece.word, entry);
        }
        Ok(())
    }

    /// Fills `buffer` with the memory at `offset`, overlaid with the buffered writes. It loads each
    /// word once, so it is no snapshot of several.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfBounds`] if it would go past the end. The buffer stays as it was.
    #[inline]
    #[doc(alias = "find")]
    pub fn read(&self, offset: usize, buffer: &mut [u8]) -> Result<(), Error> {
        for piece in bytes::pieces(self.run(offset, buffer.len())?) {
            let unwritten = Entry::new(&self.memory[piece.word], 0, 0);
            let value = self.table.get(piece.word).unwrap_or(unwritten).read();
            buffer[piece.in_run].copy_from_slice(&value.to_ne_bytes()[piece.in_word]);
        }
        Ok(())
    }

    /// Forgets the words that lie wholly inside `range`, such as those of an object that is gone. A
    /// word that is only partly inside keeps all its buffered bytes.
    ///
    /// It takes time proportional to the range or to the set, whichever is smaller.
    pub fn filter(&mut self, range: impl RangeBounds<usize>) {
        let range = bytes::resolve(range);
        let words = range.start.div_ceil(WORD)..range.end / WORD;
        if words.len() < self.len() {
            words.for_each(|word| self.table.remove(word));
        } else {
            self.table.remove_if(|word| words.contains(&word));
        }
    }

    /// Writes out exactly the buffered bytes, and empties the set.
    ///
    /// **It is not atomic across words.** Each word changes at one instant, in no stated order.
    ///
    /// # Progress
    ///
    /// Wait-free for whole words, and lock-free for parts of words: see [`Entry::writeback`].
    pub fn writeback(&mut self) {
        self.drain(|_, entry| entry.writeback());
    }

    /// A wait-free [`writeback`](Self::writeback), for a caller that is the only writer of the
    /// buffered bytes, as a committing transaction is. It is no more atomic across words.
    ///
    /// Other threads may write the neighbouring bytes. If one writes a buffered byte meanwhile, that
    /// byte may end with a value that neither wrote: see [`Entry::writeback_exclusive`].
    pub fn writeback_exclusive(&mut self) {
        self.drain(|_, entry| entry.writeback_exclusive());
    }

    /// Writes out only the buffered bytes inside `range`, and empties the set. An aborted transaction
    /// uses it to keep one object, such as the report of why it failed.
    ///
    /// # Progress
    ///
    /// As [`writeback`](Self::writeback): lock-free for parts of words, and not atomic across words.
    pub fn rollback(&mut self, range: impl RangeBounds<usize>) {
        let range = bytes::resolve(range);
        self.drain(|offset, entry| entry.only(bytes::mask(offset, &range)).writeback());
    }

    /// Discards every write in constant time, and keeps the room that they took.
    #[inline]
    #[doc(alias = "reset")]
    pub fn clear(&mut self) {
        self.table.clear();
    }

    /// The number of words with buffered bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether nothing is buffered.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each entry, after the byte offset of its word, in no stated order.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, Entry<'a>)> {
        self.table.iter().map(|(word, entry)| (word * WORD, entry))
    }

    fn drain(&mut self, write: impl Fn(usize, Entry<'a>)) {
        self.iter().for_each(|(offset, entry)| write(offset, entry));
        self.clear();
    }

    /// The `len` bytes at `offset`, if the memory has them.
    #[inline]
    fn run(&self, offset: usize, len: usize) -> Result<Range<usize>, Error> {
        let size = self.memory.len() * WORD;
        match offset.checked_add(len) {
            Some(end) if end <= size => Ok(offset..end),
            _ => Err(Error::OutOfBounds { offset, len, size }),
        }
    }
}

/// Shows the entries by offset, and nothing of the memory.
impl fmt::Debug for WriteSet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
