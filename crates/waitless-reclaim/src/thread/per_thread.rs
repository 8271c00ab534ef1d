//! A table with an entry for each seat that has used it.

use std::marker::PhantomData;
use std::{fmt, ptr};

use crossbeam_utils::CachePadded;

use super::{Thread, seats};
use crate::sync::{AtomicPtr, Ordering};

/// Rows hold 4, 16, 64, ... entries: 5.5 million in all, more threads than Linux allows.
const ROWS: usize = 11;

const CAPACITY: usize = (row_len(ROWS) - 4) / 3;

const fn row_len(row: usize) -> usize {
    4 << (2 * row)
}

/// Where a seat's entry lies in every table.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    index: u32,
    row: u32,
    column: u32,
}

impl Place {
    pub(super) fn of(index: usize) -> Self {
        assert!(index < CAPACITY, "more than five million threads are alive at once");
        // Row `r` starts at (4^(r+1) - 4) / 3.
        let row = (3 * index + 4).ilog2() as usize / 2 - 1;
        let column = index - (row_len(row) - 4) / 3;
        Self { index: index as u32, row: row as u32, column: column as u32 }
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        self.index as usize
    }
}

type Entry<T> = AtomicPtr<CachePadded<T>>;

/// A `T` for each seat, made on the seat's first use and kept on cache lines of its own.
pub struct PerThread<T> {
    rows: [AtomicPtr<Entry<T>>; ROWS],
    owns: PhantomData<T>,
}

// SAFETY: one thread makes an entry, all may read it, and another may drop it.
unsafe impl<T: Send + Sync> Sync for PerThread<T> {}

impl<T> PerThread<T> {
    crate::const_fn! {
        /// An empty table, which allocates nothing.
        pub fn new() -> Self {
            Self { rows: crate::repeat!(AtomicPtr::new(ptr::null_mut())), owns: PhantomData }
        }
    }

    /// The entry of `thread`'s seat.
    #[inline]
    pub fn mine(&self, thread: &Thread) -> &T
    where
        T: Default,
    {
        #[cold]
        fn first_use<'a, T: Default>(table: &'a PerThread<T>, thread: &Thread) -> &'a T {
            table.create(thread.place(), T::default())
        }
        self.at(thread.place()).unwrap_or_else(|| first_use(self, thread))
    }

    /// The entry of seat `index`, if it has one.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        if index < CAPACITY { self.at(Place::of(index)) } else { None }
    }

    /// The entries of the seats that exist now.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        (0..seats()).filter_map(|index| self.get(index))
    }

    /// Every entry.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        // SAFETY: the entries are distinct boxes, and `&mut self` excludes every other borrow.
        self.boxes().map(|entry| unsafe { &mut **entry })
    }

    #[inline]
    fn at(&self, place: Place) -> Option<&T> {
        // SAFETY: `Place::of` checked the row.
        let row = unsafe { self.rows.get_unchecked(place.row as usize) };
        // ORDERING: Acquire pairs with the Release of the row in `create`.
        let row = row.load(Ordering::Acquire);
        if row.is_null() {
            return None;
        }
        // ORDERING: Acquire pairs with the Release of the entry in `create`.
        // SAFETY: the column is inside the row; rows and entries live as long as the table.
        unsafe { (*row.add(place.column as usize)).load(Ordering::Acquire).as_ref() }.map(|e| &**e)
    }

    /// Adds the entry for a seat that the caller holds.
    pub(super) fn create(&self, place: Place, value: T) -> &T {
        let slot = &self.rows[place.row as usize];
        // ORDERING: Acquire, here and on failure below, pairs with the Release of the exchange.
        let mut row = slot.load(Ordering::Acquire);
        if row.is_null() {
            let len = row_len(place.row as usize);
            let fresh: Box<[Entry<T>]> = (0..len).map(|_| AtomicPtr::default()).collect();
            let fresh = Box::into_raw(fresh);
            row = match slot.compare_exchange(
                row,
                fresh.cast(),
                Ordering::Release,
                Ordering::Acquire,
            ) {
                Ok(_) => fresh.cast(),
                Err(winner) => {
                    // SAFETY: ours was never published.
                    drop(unsafe { Box::from_raw(fresh) });
                    winner
                }
            };
        }
        let entry = Box::into_raw(Box::new(CachePadded::new(value)));
        // SAFETY: the column is inside the row, and the entry lives as long as the table.
        unsafe {
            // ORDERING: Release pairs with the Acquire in `at`.
            (*row.add(place.column as usize)).store(entry, Ordering::Release);
            &*entry
        }
    }

    /// The rows. The caller has exclusive access.
    fn rows(&self) -> impl Iterator<Item = *mut [Entry<T>]> {
        // ORDERING: none is needed under exclusive access.
        let rows = self.rows.iter().map(|row| row.load(Ordering::Relaxed)).enumerate();
        rows.filter(|(_, row)| !row.is_null())
            .map(|(index, row)| ptr::slice_from_raw_parts_mut(row, row_len(index)))
    }

    /// The entries. The caller has exclusive access.
    fn boxes(&self) -> impl Iterator<Item = *mut CachePadded<T>> {
        // SAFETY: rows live as long as the table.
        let entries = self.rows().flat_map(|row| unsafe { &*row });
        // ORDERING: none is needed under exclusive access.
        entries.map(|entry| entry.load(Ordering::Relaxed)).filter(|entry| !entry.is_null())
    }
}

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for PerThread<T> {
    fn drop(&mut self) {
        // SAFETY: `create` boxed each entry, and nothing borrows them any more.
        self.boxes().for_each(|entry| drop(unsafe { Box::from_raw(entry) }));
        // SAFETY: likewise each row.
        self.rows().for_each(|row| drop(unsafe { Box::from_raw(row) }));
    }
}

impl<T> fmt::Debug for PerThread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerThread").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_index_is_out_of_bounds() {
        let table = PerThread::<u8>::new();
        Thread::with(|thread| table.mine(thread));
        for index in [CAPACITY - 1, CAPACITY, usize::MAX / 3 + 1, usize::MAX] {
            assert_eq!(table.get(index), None);
        }
    }

    #[test]
    fn places_fill_each_row_in_order() {
        let places = (0..7).flat_map(|row| (0..row_len(row)).map(move |column| (row, column)));
        for (index, expected) in places.enumerate() {
            let place = Place::of(index);
            assert_eq!((place.row as usize, place.column as usize), expected);
        }
    }
}
