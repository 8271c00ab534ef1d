//! The wait-free read of a word's logical value.

use super::{Contents, Word, WordAddress, announcements};
use crate::progress::{self, Operation, Record};
use crate::sync::{self, AtomicU64, Ordering};

/// No word holds this, so zero is an answer like any other.
const UNANSWERED: u64 = u64::MAX;

#[doc(alias = "ReadFirstOp")]
struct Read {
    word: WordAddress,
    answer: AtomicU64,
}

impl Operation for Read {
    fn is_complete(&self) -> bool {
        // ORDERING: SeqCst pairs with the exchange in `attempt`.
        self.answer.load(Ordering::SeqCst) != UNANSWERED
    }

    fn attempt(this: &Record<Self>, (): &()) {
        // SAFETY: the reader borrows the word for as long as it is announced.
        let word = unsafe { this.word.protect(|| Record::is_announced(this)) };
        if let Some(value) = word.and_then(|word| word.try_read()) {
            // ORDERING: SeqCst pairs with the loads of the answer.
            _ = this.answer.compare_exchange(UNANSWERED, value, Ordering::SeqCst, Ordering::SeqCst);
        }
    }
}

impl Word {
    /// The logical value: the word's own, or the one that its descriptor stands for. It completes
    /// nothing. A reader that keeps finding descriptors gone announces itself, and whoever would
    /// install the next one reads for it.
    #[inline]
    #[doc(alias = "descriptor_read_first", alias = "ReadFirstOp")]
    pub fn read(&self) -> u64 {
        match self.plain_value() {
            Some(value) if !sync::slow_path_is_forced() => value,
            _ => self.read_contended(),
        }
    }

    #[cold]
    fn read_contended(&self) -> u64 {
        progress::fast_path(|| self.try_read()).unwrap_or_else(|| {
            let request = Read { word: self.address(), answer: AtomicU64::new(UNANSWERED) };
            // ORDERING: SeqCst pairs with the exchange in `attempt`.
            announcements().complete(&(), request).answer.load(Ordering::SeqCst)
        })
    }

    /// One attempt at [`read`](Self::read), for use inside an announced operation. It fails only if
    /// a descriptor leaves the word meanwhile.
    ///
    /// # Panics
    ///
    /// If a descriptor's logical value is above [`MAX`](Self::MAX).
    #[inline]
    pub fn try_read(&self) -> Option<u64> {
        let seen = self.peek();
        seen.value().or_else(|| Contents::of(self.watch(seen)?.logical_value(self)).value())
    }
}
