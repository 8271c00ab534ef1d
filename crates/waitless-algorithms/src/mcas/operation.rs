//! Building an operation, a row at a time.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use waitless_reclaim::hp::parts::{Node, OldValues};

use super::cell::node_at;
use super::engine::{self, FewRows, Row};
use super::error::check;
use super::{Error, Guard, Mismatch, Rejected, Word};

/// A cell's old and new value. The new one is ours until the operation succeeds.
struct Replacement {
    old: u64,
    new: u64,
    /// Executions that are not known to have failed. One that panics may have succeeded.
    offers: std::cell::Cell<u64>,
    /// The cell's, which the operation borrows.
    old_values: NonNull<OldValues>,
    retire: unsafe fn(&OldValues, u64),
    free: unsafe fn(u64),
}

// SAFETY: the pointer stands for a shared borrow, and a cell's values are `Send`.
unsafe impl Send for Replacement {}

impl Drop for Replacement {
    fn drop(&mut self) {
        if self.offers.get() == 0 {
            // SAFETY: it was never a cell's value, and late helpers never follow the address.
            let free = || unsafe { (self.free)(self.new) };
            // A second panic, while the first unwinds, would abort.
            if std::thread::panicking() {
                waitless_reclaim::hp::parts::contain(free);
            } else {
                free();
            }
        }
    }
}

/// A multi-word compare-and-swap: rows of a word, the value that it should hold, and its new value.
///
/// Rows may come in any order and any number, from any [`Words`](super::Words) and
/// [`Cell`](super::Cell)s. Once a thread is warm, an operation of up to 8 words allocates nothing.
///
/// # Progress
///
/// [`execute`](Self::execute) is linearizable and [wait-free](super#progress). Adding a row touches
/// nothing shared, and takes time logarithmic in the number of rows.
///
/// # Examples
///
/// ```
/// use waitless_algorithms::mcas::{Mcas, Words};
///
/// let words = Words::new(3);
/// let mut operation = Mcas::new();
/// operation.add(&words[0], 0, 1)?;
/// operation.add(&words[1], 0, 0)?; // only compares
/// operation.add(&words[2], 7, 8)?;
/// assert_eq!(operation.try_execute().unwrap_err().row, 2);
/// words[2].store(7);
/// assert!(operation.execute());
/// assert_eq!(words.snapshot(), [1, 0, 8]);
/// # Ok::<(), waitless_algorithms::mcas::Error>(())
/// ```
///
/// It cannot outlive its words:
///
/// ```compile_fail,E0505
/// use waitless_algorithms::mcas::{Mcas, Words};
///
/// let words = Words::new(1);
/// let mut operation = Mcas::new();
/// operation.add(&words[0], 0, 1).unwrap();
/// drop(words);
/// operation.execute();
/// ```
#[derive(Default)]
#[doc(alias = "MultiWordCompareAndSwap")]
pub struct Mcas<'a> {
    /// The first rows.
    few: FewRows,
    /// What only an operation with many rows or with cells needs.
    extra: Option<Box<Extra>>,
    borrows: PhantomData<&'a Word>,
}

#[derive(Default)]
struct Extra {
    /// All the rows, once there are more than a few.
    many: Vec<Row>,
    /// The row of each word, after the first few.
    later_rows: BTreeMap<usize, usize>,
    replacements: Vec<Replacement>,
}

impl<'a> Mcas<'a> {
    /// An operation with no rows.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// An operation with room for `rows` rows. It takes more if they come.
    #[inline]
    pub fn with_capacity(rows: usize) -> Self {
        let mut operation = Self::new();
        // It is only a hint, so one that cannot be met is no error.
        if rows > operation.few.capacity() {
            _ = operation.extra.get_or_insert_default().many.try_reserve_exact(rows);
        }
        operation
    }

    /// Adds a row that changes `word` from `expected` to `new`. If they are equal, it only compares.
    ///
    /// # Errors
    ///
    /// If the word already has a row, or a value is above [`Word::MAX`]. The operation stays as it was.
    #[inline]
    #[doc(alias = "add_cas_triple")]
    pub fn add(&mut self, word: &'a Word, expected: u64, new: u64) -> Result<(), Error> {
        let row = Row::new(&word.0, check(expected)?, check(new)?);
        self.push(row)
    }

    /// Adds a row that replaces the value of a cell with `new`, if it is still the very one that
    /// `seen` guards. Unless the operation succeeds, `new` is dropped with it.
    ///
    /// # Errors
    ///
    /// If the cell already has a row. The operation stays as it was, and `new` comes back.
    pub fn replace<T: Send + Sync + 'static>(
        &mut self,
        seen: &'a Guard<'_, T>,
        new: T,
    ) -> Result<(), Rejected<T>> {
        let (old, new) = (seen.bits, seen.cell.prepare(new));
        if let Err(error) = self.push(Row::new(seen.cell.word(), old, new)) {
            // SAFETY: nobody else has seen the node.
            return Err(Rejected { error, value: unsafe { Node::into_value(node_at(new)) } });
        }
        let replacement = Replacement {
            old,
            new,
            offers: 0.into(),
            old_values: NonNull::from(&seen.cell.old),
            // SAFETY: whoever calls it has just replaced `old` in that cell.
            retire: |old_values, old| unsafe { old_values.retire(node_at::<T>(old)) },
            // SAFETY: whoever calls it owns `new`.
            free: |new| unsafe { Node::destroy(node_at::<T>(new)) },
        };
        self.extra.get_or_insert_default().replacements.push(replacement);
        Ok(())
    }

    /// Adds a row that only checks that a cell still has the very value that `seen` guards.
    ///
    /// # Errors
    ///
    /// If the cell already has a row. The operation stays as it was.
    pub fn compare<T: Send + Sync + 'static>(
        &mut self,
        seen: &'a Guard<'_, T>,
    ) -> Result<(), Error> {
        self.push(Row::new(seen.cell.word(), seen.bits, seen.bits))
    }

    /// Adds `new`, unless its word has a row.
    #[inline]
    fn push(&mut self, new: Row) -> Result<(), Error> {
        if let Some(row) = self.few.iter().position(|row| row.key() == new.key()) {
            return Err(Error::Duplicate { row });
        }
        self.few.try_push(new).or_else(|_| self.push_later(new))
    }

    #[cold]
    fn push_later(&mut self, new: Row) -> Result<(), Error> {
        let Extra { many, later_rows, .. } = &mut **self.extra.get_or_insert_default();
        if many.is_empty() {
            many.extend_from_slice(&self.few);
        }
        let row = *later_rows.entry(new.key()).or_insert(many.len());
        (row == many.len()).then(|| many.push(new)).ok_or(Error::Duplicate { row })
    }

    #[inline]
    fn rows(&self) -> &[Row] {
        self.extra
            .as_ref()
            .filter(|extra| !extra.many.is_empty())
            .map_or(&self.few, |extra| &extra.many)
    }

    /// Gives every row its new value, at one instant, if each holds its expected one. It returns
    /// `false`, having changed nothing, only if some row really differed.
    ///
    /// The rows stay, so the same operation can be tried again.
    ///
    /// # Panics
    ///
    /// Only if somebody's own [`Descriptor`](waitless_reclaim::rc::Descriptor) panics while the
    /// thread's pool recycles it, or their [announced](waitless_reclaim::rc::announcements)
    /// operation while this thread helps it. The rows then change all or not at all, and the values
    /// of their cells may leak.
    #[inline]
    pub fn execute(&self) -> bool {
        self.try_execute().is_ok()
    }

    /// [`execute`](Self::execute), for a caller that wants to know which row failed.
    ///
    /// # Errors
    ///
    /// [`Mismatch`], with the row.
    #[inline]
    pub fn try_execute(&self) -> Result<(), Mismatch> {
        let replacements = self.extra.as_ref().map_or(&[][..], |extra| &extra.replacements);
        replacements.iter().for_each(|each| each.offers.set(each.offers.get() + 1));
        // SAFETY: `push` keeps the words distinct, and they are borrowed for `'a`.
        if let Err(differs) = unsafe { engine::execute(self.rows()) } {
            replacements.iter().for_each(|each| each.offers.set(each.offers.get() - 1));
            return Err(Mismatch { row: differs.row });
        }
        // A guarded value never comes back to its cell, so an operation with one succeeds only once.
        for replacement in replacements {
            // SAFETY: we have just replaced it, in a cell that is borrowed for `'a`.
            unsafe { (replacement.retire)(replacement.old_values.as_ref(), replacement.old) };
        }
        Ok(())
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows().len()
    }

    /// Whether there are no rows. Such an operation always succeeds.
    pub fn is_empty(&self) -> bool {
        self.few.is_empty()
    }

    /// Removes every row.
    #[inline]
    pub fn clear(&mut self) {
        self.few.clear();
        self.extra = None;
    }
}

impl fmt::Debug for Mcas<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mcas").field("rows", &self.len()).finish_non_exhaustive()
    }
}
