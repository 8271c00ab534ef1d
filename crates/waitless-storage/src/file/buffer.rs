//! One block of memory that holds either read-ahead or unwritten bytes, never both.

/// Invariants, on which the unchecked slices rest: `read_at <= read_end <= bytes.len()` and
/// `write_end <= write_limit <= bytes.len()`.
///
/// The side that is not in use has a length of 0, so each fast path needs one comparison and no
/// test of direction.
pub(super) struct Buffer {
    bytes: Box<[u8]>,
    /// How much of `bytes` to use. There is more only if a resize had to keep read-ahead.
    size: usize,
    read_at: usize,
    read_end: usize,
    write_end: usize,
    write_limit: usize,
}

impl Buffer {
    pub(super) fn new(size: usize) -> Self {
        let bytes = vec![0; size].into();
        Self { bytes, size, read_at: 0, read_end: 0, write_end: 0, write_limit: 0 }
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// Changes the size, keeping all read-ahead. Nothing may be unwritten.
    pub(super) fn resize(&mut self, size: usize) {
        debug_assert_eq!(self.write_end, 0);
        let unread = self.unread();
        let mut next = Self::new(size.max(unread.len()));
        next.bytes[..unread.len()].copy_from_slice(unread);
        (next.size, next.read_end) = (size, unread.len());
        *self = next;
    }

    /// Forgets the read-ahead, and refuses writes until `start_writing`. Nothing may be unwritten.
    pub(super) fn clear(&mut self) {
        debug_assert_eq!(self.write_end, 0);
        (self.read_at, self.read_end, self.write_end, self.write_limit) = (0, 0, 0, 0);
    }

    /// Replaces the contents with what `read` delivers.
    pub(super) fn fill<E>(
        &mut self,
        read: impl FnOnce(&mut [u8]) -> Result<usize, E>,
    ) -> Result<(), E> {
        self.clear();
        self.read_end = read(&mut self.bytes[..self.size])?.min(self.size);
        Ok(())
    }

    #[inline]
    pub(super) fn unread(&self) -> &[u8] {
        // SAFETY: `read_at <= read_end <= bytes.len()`.
        unsafe { self.bytes.get_unchecked(self.read_at..self.read_end) }
    }

    /// Passes over up to `count` unread bytes.
    #[inline]
    pub(super) fn consume(&mut self, count: usize) {
        self.read_at += count.min(self.read_end - self.read_at);
    }

    /// Fills all of `into`, or does nothing and returns `false`.
    #[inline]
    pub(super) fn try_read(&mut self, into: &mut [u8]) -> bool {
        // Both terms are at most `isize::MAX`, so the sum cannot wrap.
        let (start, end) = (self.read_at, self.read_at + into.len());
        if end > self.read_end {
            return false;
        }
        // SAFETY: `start <= end <= read_end <= bytes.len()`.
        into.copy_from_slice(unsafe { self.bytes.get_unchecked(start..end) });
        self.read_at = end;
        true
    }

    /// Moves the read cursor to `back` bytes before the end of the read-ahead, if that is held.
    pub(super) fn try_seek(&mut self, back: u64) -> bool {
        let held = self.read_end > 0 && back <= self.read_end as u64;
        if held {
            self.read_at = self.read_end - back as usize;
        }
        held
    }

    pub(super) fn is_writing(&self) -> bool {
        self.write_limit > 0
    }

    pub(super) fn start_writing(&mut self) {
        self.clear();
        self.write_limit = self.size;
    }

    /// Takes all of `bytes`, or does nothing and returns `false`. It never fills the last byte,
    /// so that a buffer which is not writing refuses even an empty slice.
    #[inline]
    pub(super) fn try_write(&mut self, bytes: &[u8]) -> bool {
        // Both terms are at most `isize::MAX`, so the sum cannot wrap.
        let (start, end) = (self.write_end, self.write_end + bytes.len());
        if end >= self.write_limit {
            return false;
        }
        // SAFETY: `start <= end < write_limit <= self.bytes.len()`.
        unsafe { self.bytes.get_unchecked_mut(start..end) }.copy_from_slice(bytes);
        self.write_end = end;
        true
    }

    /// Takes `bytes` if they fit, even exactly.
    pub(super) fn try_write_to_brim(&mut self, bytes: &[u8]) -> bool {
        let room = &mut self.bytes[self.write_end..self.write_limit];
        let Some(room) = room.get_mut(..bytes.len()) else { return false };
        room.copy_from_slice(bytes);
        self.write_end += bytes.len();
        true
    }

    pub(super) fn unwritten(&self) -> &[u8] {
        &self.bytes[..self.write_end]
    }

    /// Hands the unwritten bytes to `write` until it fails, and keeps those that it did not take.
    pub(super) fn drain<E>(
        &mut self,
        mut write: impl FnMut(&[u8]) -> Result<usize, E>,
    ) -> Result<(), E> {
        let (mut done, mut result) = (0, Ok(()));
        while done < self.write_end && result.is_ok() {
            result = write(&self.bytes[done..self.write_end]).map(|count| done += count);
        }
        self.bytes.copy_within(done..self.write_end, 0);
        self.write_end -= done;
        result
    }
}
