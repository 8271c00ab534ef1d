//! Entries by the index of their word, in a chained hash table that is cleared in constant time.
//!
//! Rows are dense, and clearing only sets their number to zero. The heads of the chains are left
//! stale, and one is believed only if it names a present row of its own bucket. Had that row come
//! since the clearing, it would have set the head; so a stale head is never believed.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::Entry;

/// The end of a chain.
const END: usize = usize::MAX;
const FIRST_BUCKETS: usize = 16;

#[derive(Clone, Copy)]
struct Row<'a> {
    word: usize,
    next: usize,
    entry: Entry<'a>,
}

#[derive(Clone, Default)]
pub(super) struct Table<'a> {
    rows: Vec<Row<'a>>,
    /// None, or a power of two that is at least twice the number of rows.
    heads: Vec<usize>,
}

impl<'a> Table<'a> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.rows.clear();
    }

    #[inline]
    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (usize, Entry<'a>)> {
        self.rows.iter().map(|row| (row.word, row.entry))
    }

    #[inline]
    pub(super) fn get(&self, word: usize) -> Option<Entry<'a>> {
        self.find(word).map(|row| self.rows[row].entry)
    }

    /// Adds the entry, or merges it into the one that the word has.
    #[inline]
    pub(super) fn put(&mut self, word: usize, entry: Entry<'a>) {
        if let Some(row) = self.find(word) {
            return self.rows[row].entry.merge(&entry);
        }
        if self.rows.len() == self.heads.len() / 2 {
            self.grow();
        }
        let bucket = self.bucket(word);
        let next = self.head(bucket);
        self.rows.push(Row { word, next, entry });
        self.heads[bucket] = self.rows.len() - 1;
    }

    pub(super) fn remove(&mut self, word: usize) {
        if let Some(row) = self.find(word) {
            self.remove_row(row);
        }
    }

    pub(super) fn remove_if(&mut self, unwanted: impl Fn(usize) -> bool) {
        // Backwards, so that the row which fills a hole has been looked at already.
        for row in (0..self.rows.len()).rev() {
            if unwanted(self.rows[row].word) {
                self.remove_row(row);
            }
        }
    }

    fn remove_row(&mut self, row: usize) {
        *self.link_to(row) = self.rows[row].next;
        let last = self.rows.len() - 1;
        if row != last {
            *self.link_to(last) = row;
        }
        self.rows.swap_remove(row);
    }

    /// The head or the `next` that names `row`.
    fn link_to(&mut self, row: usize) -> &mut usize {
        let bucket = self.bucket(self.rows[row].word);
        let mut at = self.heads[bucket];
        if at == row {
            return &mut self.heads[bucket];
        }
        while self.rows[at].next != row {
            at = self.rows[at].next;
        }
        &mut self.rows[at].next
    }

    #[inline]
    fn find(&self, word: usize) -> Option<usize> {
        if self.rows.is_empty() {
            return None;
        }
        // A stale head leads at worst into another bucket's chain, where the word is not.
        let mut at = self.heads[self.bucket(word)];
        while self.rows.get(at)?.word != word {
            at = self.rows[at].next;
        }
        Some(at)
    }

    /// The first row of a bucket.
    #[inline]
    fn head(&self, bucket: usize) -> usize {
        let head = self.heads[bucket];
        let is_fresh = self.rows.get(head).is_some_and(|row| self.bucket(row.word) == bucket);
        if is_fresh { head } else { END }
    }

    #[inline]
    fn bucket(&self, word: usize) -> usize {
        FixedState::default().hash_one(word) as usize & (self.heads.len() - 1)
    }

    #[cold]
    fn grow(&mut self) {
        self.heads = vec![END; (2 * self.heads.len()).max(FIRST_BUCKETS)];
        for row in 0..self.rows.len() {
            let bucket = self.bucket(self.rows[row].word);
            self.rows[row].next = std::mem::replace(&mut self.heads[bucket], row);
        }
    }
}
