//! [`File`]: keeps a buffer and a handle in step.

use std::fmt;
use std::io::{self, BufRead, IoSlice, Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::buffer::Buffer;
use super::handle::Handle;
use crate::error::{Code, Error, Result, ResultExt};

/// A file or pipe with one buffer for reading and writing.
///
/// Reads, writes and seeks may follow one another in any order, with no flush in between. Every
/// error names the path, including those that come as an `io::Error`.
///
/// Call [`close`](Self::close) to learn whether the data arrived. Dropping flushes and closes too,
/// but can tell of a failure only by a line on standard error. A child of `fork` that has not written
/// to its copy only closes it.
///
/// # Progress
///
/// Blocking, in the kernel only. A call that the buffer can serve makes no system call.
///
/// # Examples
///
/// ```
/// use std::io::{Read, Seek, Write};
/// use waitless_storage::file::File;
///
/// let mut file = File::temporary("greeting")?;
/// file.write_all(b"hello world")?;
/// file.rewind()?;
/// file.write_all(b"J")?;
/// let mut rest = String::new();
/// file.read_to_string(&mut rest)?;
/// assert_eq!((rest.as_str(), file.position(), file.bytes_written()), ("ello world", 11, 12));
/// file.close()?;
/// # Ok::<(), waitless_storage::error::Error>(())
/// ```
#[doc(alias = "FILE")]
pub struct File {
    buffer: Buffer,
    handle: Handle,
    /// The bytes read, plus those that wait in the buffer. So the fast paths count nothing.
    fetched: u64,
    /// The bytes written, less those that wait in the buffer.
    sent: u64,
    /// Whether the latest flush failed, which its caller has then been told.
    flush_failed: bool,
}

impl File {
    /// The size of a new file's buffer.
    pub const DEFAULT_BUFFER_SIZE: usize = 64 << 10;
    /// The largest buffer.
    pub const MAX_BUFFER_SIZE: usize = 1 << 30;

    pub(super) fn new(handle: Handle) -> Self {
        let buffer = Buffer::new(Self::DEFAULT_BUFFER_SIZE);
        Self { buffer, handle, fetched: 0, sent: 0, flush_failed: false }
    }

    /// The path that errors name. For a handle that was taken over, it may be only a description.
    pub fn path(&self) -> &Path {
        &self.handle.path
    }

    /// The offset of the next read or write. For a pipe, the bytes moved so far.
    #[doc(alias = "tell")]
    pub fn position(&self) -> u64 {
        self.handle.offset + self.unwritten() - self.unread()
    }

    /// The length of the file, counting writes that are still in the buffer.
    ///
    /// # Errors
    ///
    /// [`Code::NOT_SEEKABLE`] for a pipe.
    pub fn size(&self) -> Result<u64> {
        let stored = self.handle.size()?;
        Ok(match self.unwritten() {
            0 => stored,
            unwritten if self.handle.appends() => stored + unwritten,
            _ => stored.max(self.position()),
        })
    }

    /// How many bytes reads have delivered. Read-ahead does not count.
    pub fn bytes_read(&self) -> u64 {
        self.fetched - self.unread()
    }

    /// How many bytes writes have accepted, flushed or not.
    pub fn bytes_written(&self) -> u64 {
        self.sent + self.unwritten()
    }

    /// The size of the buffer.
    pub fn buffer_size(&self) -> usize {
        self.buffer.size()
    }

    /// Resizes the buffer, at any time and without losing a byte. 0 counts as 1, which turns
    /// buffering off.
    ///
    /// # Errors
    ///
    /// [`Code::TOO_LARGE`] above [`MAX_BUFFER_SIZE`](Self::MAX_BUFFER_SIZE), or if flushing fails.
    #[doc(alias = "setvbuf")]
    pub fn set_buffer_size(&mut self, size: usize) -> Result<()> {
        if size > Self::MAX_BUFFER_SIZE {
            let message = format!("a buffer of {size} bytes is over the limit of 1 GiB");
            return Err(self.handle.refuse(Code::TOO_LARGE, message));
        }
        self.write_out()?;
        self.buffer.resize(size.max(1));
        Ok(())
    }

    /// Reads until `into` is full or the file ends, like `fread`, and returns the count.
    ///
    /// # Errors
    ///
    /// If a read fails. [`bytes_read`](Self::bytes_read) then counts what arrived before.
    #[doc(alias = "fread")]
    pub fn read_full(&mut self, into: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        while done < into.len() {
            match self.read_some(&mut into[done..])? {
                0 => break,
                count => done += count,
            }
        }
        Ok(done)
    }

    /// Flushes, then waits until the device has the data.
    ///
    /// # Errors
    ///
    /// If either step fails. A pipe cannot be synced. Once the device has failed a sync, what was
    /// written before may be lost, so every later `sync` and `close` fails too.
    pub fn sync(&mut self) -> Result<()> {
        self.write_out()?;
        self.handle.sync()
    }

    /// Makes a temporary file permanent, under its present [`path`](Self::path). Any other file
    /// is left as it is.
    ///
    /// # Errors
    ///
    /// If the system refuses, which on Unix it never does.
    pub fn keep(&mut self) -> Result<()> {
        if let Some(Err(refusal)) = self.handle.temporary.take().map(|path| path.keep()) {
            self.handle.temporary = Some(refusal.path);
            return Err(Error::io(refusal.error, "cannot keep", self.path()));
        }
        Ok(())
    }

    /// Flushes and closes the file.
    ///
    /// # Errors
    ///
    /// The first failure of the two, or that of an earlier [`sync`](Self::sync). The file is closed
    /// either way.
    pub fn close(mut self) -> Result<()> {
        self.finish().and(self.handle.check_syncs())
    }

    fn finish(&mut self) -> Result<()> {
        let flushed = self.write_out();
        if self.handle.seekable {
            // Whoever shares the handle's offset carries on from where the caller stopped.
            self.give_back().ignore();
        }
        flushed.and(self.handle.close())
    }

    fn unread(&self) -> u64 {
        self.buffer.unread().len() as u64
    }

    fn unwritten(&self) -> u64 {
        self.buffer.unwritten().len() as u64
    }

    fn write_out(&mut self) -> Result<()> {
        let before = self.unwritten();
        let result = self.buffer.drain(|bytes| self.handle.write(bytes));
        self.sent += before - self.unwritten();
        self.flush_failed = result.is_err();
        result
    }

    /// Moves the handle and forgets the read-ahead. Nothing may be unwritten.
    fn move_handle(&mut self, to: SeekFrom) -> Result<u64> {
        let offset = self.handle.seek(to)?;
        self.fetched -= self.unread();
        self.buffer.clear();
        Ok(offset)
    }

    /// Moves the handle back over the read-ahead.
    fn give_back(&mut self) -> Result<()> {
        if self.unread() > 0 {
            self.move_handle(SeekFrom::Start(self.position()))?;
        }
        Ok(())
    }

    /// Empties the buffer for a read from the handle. Nothing may be unread.
    fn start_reading(&mut self) -> Result<()> {
        if !self.handle.access.read {
            return Err(self.handle.refuse(Code::WRONG_MODE, "not open for reading"));
        }
        self.write_out()?;
        self.buffer.clear();
        Ok(())
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        self.start_reading()?;
        self.buffer.fill(|bytes| self.handle.read(bytes))?;
        self.fetched += self.unread();
        Ok(())
    }

    #[cold]
    fn read_some(&mut self, into: &mut [u8]) -> Result<usize> {
        if self.unread() == 0 {
            if into.len() >= self.buffer.size() {
                self.start_reading()?;
                return self.handle.read(into).inspect(|&count| self.fetched += count as u64);
            }
            self.refill()?;
        }
        let count = into.len().min(self.buffer.unread().len());
        into[..count].copy_from_slice(&self.buffer.unread()[..count]);
        self.buffer.consume(count);
        Ok(count)
    }

    #[cold]
    fn read_all(&mut self, into: &mut [u8]) -> io::Result<()> {
        let (start, wanted) = (self.position(), into.len());
        let count = self.read_full(into)?;
        if count < wanted {
            let message = format!("read {count} of {wanted} bytes");
            return Err(self.handle.refuse(Code::END_OF_FILE, message).with_offset(start).into());
        }
        Ok(())
    }

    /// Turns the buffer over to writing, unless it holds a stream's read-ahead, which could not
    /// be read again. Writes then go around it.
    fn start_writing(&mut self) -> Result<()> {
        if !self.handle.access.write {
            return Err(self.handle.refuse(Code::WRONG_MODE, "not open for writing"));
        }
        if self.handle.appends() {
            self.move_handle(SeekFrom::End(0))?;
        } else if self.handle.seekable {
            self.give_back()?;
        }
        if self.unread() == 0 {
            self.buffer.start_writing();
        }
        Ok(())
    }

    /// Never splits a write that is smaller than the buffer, so appenders' records stay whole.
    #[cold]
    fn write_some(&mut self, bytes: &[u8]) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        if !self.buffer.is_writing() {
            self.start_writing()?;
        }
        if bytes.len() < self.buffer.size() && self.buffer.try_write_to_brim(bytes) {
            return Ok(bytes.len());
        }
        self.write_out()?;
        if self.buffer.try_write(bytes) {
            return Ok(bytes.len());
        }
        self.handle.write(bytes).inspect(|&count| self.sent += count as u64)
    }

    #[cold]
    fn write_every(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.write_some(bytes)?..];
        }
        Ok(())
    }

    fn seek_to(&mut self, to: SeekFrom) -> Result<u64> {
        if !self.handle.seekable {
            return Err(self.handle.refuse(Code::NOT_SEEKABLE, "cannot seek in a stream"));
        }
        self.write_out()?;
        let target = match to {
            SeekFrom::End(_) => return self.move_handle(to),
            SeekFrom::Start(offset) => offset,
            SeekFrom::Current(by) => self.position().checked_add_signed(by).ok_or_else(|| {
                let message = format!("cannot seek by {by} from {}", self.position());
                self.handle.refuse(Code::BAD_ARGUMENT, message)
            })?,
        };
        let delivered = self.bytes_read();
        if self.handle.offset.checked_sub(target).is_some_and(|back| self.buffer.try_seek(back)) {
            self.fetched = delivered + self.unread();
            return Ok(target);
        }
        self.move_handle(SeekFrom::Start(target))
    }
}

impl Read for File {
    #[inline]
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.buffer.try_read(into) { Ok(into.len()) } else { Ok(self.read_some(into)?) }
    }

    #[inline]
    fn read_exact(&mut self, into: &mut [u8]) -> io::Result<()> {
        if self.buffer.try_read(into) { Ok(()) } else { self.read_all(into) }
    }

    fn read_to_end(&mut self, into: &mut Vec<u8>) -> io::Result<usize> {
        let start = into.len();
        into.extend_from_slice(self.buffer.unread());
        self.buffer.consume(usize::MAX);
        self.start_reading()?;
        let buffered = into.len();
        let result = self.handle.read_to_end(into);
        self.fetched += (into.len() - buffered) as u64;
        result?;
        Ok(into.len() - start)
    }

    fn read_to_string(&mut self, into: &mut String) -> io::Result<usize> {
        let (start, mut bytes) = (self.position(), Vec::new());
        let result = self.read_to_end(&mut bytes);
        match String::from_utf8(bytes) {
            Ok(text) if into.is_empty() => *into = text,
            Ok(text) => into.push_str(&text),
            Err(invalid) => {
                result?;
                let offset = start + invalid.utf8_error().valid_up_to() as u64;
                let error = self.handle.refuse(Code::CORRUPT, "not UTF-8");
                return Err(error.with_offset(offset).into());
            }
        }
        result
    }
}

impl BufRead for File {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.buffer.unread().is_empty() {
            self.refill()?;
        }
        Ok(self.buffer.unread())
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.buffer.consume(count);
    }
}

impl Write for File {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.handle.tenure.renew();
        if self.buffer.try_write(bytes) { Ok(bytes.len()) } else { Ok(self.write_some(bytes)?) }
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.handle.tenure.renew();
        if self.buffer.try_write(bytes) { Ok(()) } else { self.write_every(bytes) }
    }

    /// In append mode, all that is formatted counts as one write.
    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        /// Has the default `write_fmt`.
        struct Plain<'a>(&'a mut File);

        impl Write for Plain<'_> {
            #[inline]
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.0.write(bytes)
            }

            fn flush(&mut self) -> io::Result<()> {
                self.0.flush()
            }
        }

        if self.handle.access.append {
            self.write_all(fmt::format(arguments).as_bytes())
        } else {
            Plain(self).write_fmt(arguments)
        }
    }

    /// In append mode, all the slices count as one write.
    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        if self.handle.access.append {
            let joined: Vec<&[u8]> = slices.iter().map(|slice| &**slice).collect();
            return self.write(&joined.concat());
        }
        self.write(slices.iter().find(|slice| !slice.is_empty()).map_or(&[], |slice| slice))
    }

    /// Hands the buffered writes to the system. What it does not take stays buffered for a retry.
    fn flush(&mut self) -> io::Result<()> {
        Ok(self.write_out()?)
    }
}

impl Seek for File {
    /// Flushes and moves. A target within the read-ahead costs no system call.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        Ok(self.seek_to(to)?)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        Ok(self.position())
    }
}

impl Drop for File {
    fn drop(&mut self) {
        if !self.handle.is_open() {
            return;
        }
        if !self.handle.tenure.is_ours() {
            return self.handle.spare();
        }
        let already_told = self.flush_failed;
        if let Err(error) = self.finish()
            && !already_told
        {
            writeln!(io::stderr(), "warning: while dropping a file: {error:#}").ignore();
        }
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("File")
            .field("path", &self.path())
            .field("position", &self.position())
            .finish_non_exhaustive()
    }
}
