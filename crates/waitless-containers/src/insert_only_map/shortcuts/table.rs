//! One table of shortcuts: its lines, and a directory that turns their numbers into addresses.
//!
//! ```text
//!                                   Table ── its low six bits give the number of lines
//!                                     │
//! ┌─────────┬─ ─ ─ ─┬───────┬───────┬─▼────┬────────┬─ ─ ─ ─┬──────────────┐
//! │ padding │       │ block │ block │ Head │ Line 0 │       │ Line 2^n - 1 │
//! │         │       │   1   │   0   │      │        │       │              │
//! └─────────┴─ ─ ─ ─┴───────┴───────┴──────┴────────┴─ ─ ─ ─┴──────────────┘
//!             the directory, backwards       64 bytes each, and so aligned
//! ```
//!
//! A slot holds only the number of a linked entry, and is filled after the directory has listed that
//! entry's block.

use std::marker::PhantomData;
use std::num::NonZeroU8;
use std::ptr::{self, NonNull};

use waitless_reclaim::sync::{self, AtomicPtr, AtomicUsize, Ordering, Zeroed};

use super::line::Line;
use crate::insert_only_map::store::Place;
use crate::memory::{Heap, free_array};

const ALIGN: usize = 64;

/// The directory covers this many numbers for each line, which is well past the load at which the
/// table is replaced.
const NUMBERS: usize = 16;

/// An entry may be in this many lines: the one that its hash chooses, and those after it.
const REACH: u64 = 4;

/// What only growing and freeing need.
#[repr(align(64))]
pub(super) struct Head {
    allocation: NonNull<Byte>,
    /// The table that this one replaced, as [`Table::into_raw`] gives it.
    older: *mut Head,
    /// How many of its lines have been claimed for copying.
    copied: AtomicUsize,
}

/// A byte of a table's allocation.
#[derive(Default)]
struct Byte(#[expect(dead_code, reason = "it only takes room")] u8);

// SAFETY: zero is a number.
unsafe impl Zeroed for Byte {}

/// A table that lives for `'a`, as its entries do: the address of its head, plus the number of low
/// bits of a hash that choose the line. So one load tells a lookup all that it needs.
pub(in crate::insert_only_map) struct Table<'a, T>(NonNull<Head>, PhantomData<&'a T>);

impl<T> Clone for Table<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Table<'_, T> {}

impl<'a, T> Table<'a, T> {
    /// An empty table of `len` lines, which is a power of two, if there is memory for it.
    pub(super) fn new(len: usize, older: Option<Self>) -> Option<Self> {
        // Asked for aligned memory, the allocator would zero it by hand rather than map fresh pages.
        let allocation = Heap::try_zeroed_array::<Byte>(Self::bytes(len))?;
        let (older, copied) = (Self::into_raw(older), AtomicUsize::new(0));
        let blocks = Self::blocks(len);
        // SAFETY: the memory is zeroed and ours alone, and `bytes` counts every part of the diagram.
        unsafe {
            let unpadded = allocation.add(blocks * size_of::<AtomicPtr<u8>>());
            let head = unpadded.add(unpadded.addr().get().wrapping_neg() % ALIGN).cast::<Head>();
            head.write(Head { allocation, older, copied });
            sync::adopt_zeroed(head.cast::<AtomicPtr<u8>>().sub(blocks).as_ptr(), blocks);
            sync::adopt_zeroed(head.add(1).cast::<Line>().as_ptr(), len);
            Some(Self(head.byte_add(len.ilog2() as usize), PhantomData))
        }
    }

    /// The length of the directory in a table of `len` lines.
    #[inline]
    fn blocks(len: usize) -> usize {
        len.saturating_mul(NUMBERS) / Place::<T>::LEN + 2
    }

    fn bytes(len: usize) -> usize {
        let directory = Self::blocks(len).saturating_mul(size_of::<AtomicPtr<u8>>());
        let lines = len.saturating_mul(size_of::<Line>());
        directory.saturating_add(lines).saturating_add(ALIGN + size_of::<Head>())
    }

    pub(super) fn into_raw(table: Option<Self>) -> *mut Head {
        table.map_or(ptr::null_mut(), |table| table.0.as_ptr())
    }

    /// # Safety
    ///
    /// `raw` must be null, or have come from [`into_raw`](Self::into_raw) for a table that lives for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(raw: *mut Head) -> Option<Self> {
        Some(Self(NonNull::new(raw)?, PhantomData))
    }

    /// # Safety
    ///
    /// Nothing may use the table again.
    pub(super) unsafe fn free(self) {
        let allocation = self.head().allocation;
        // SAFETY: `new` allocated that many bytes there, and the caller is done with them.
        unsafe { free_array(Heap, allocation.as_ptr(), Self::bytes(self.len())) };
    }

    #[inline]
    fn start(self) -> *mut Head {
        self.0.as_ptr().map_addr(|address| address & !(ALIGN - 1))
    }

    fn head(self) -> &'a Head {
        // SAFETY: `new` wrote it, and the table lives for `'a`.
        unsafe { &*self.start() }
    }

    pub(super) fn older(self) -> Option<Self> {
        // SAFETY: `new` was given it with the same lifetime.
        unsafe { Self::from_raw(self.head().older) }
    }

    /// How many bits of a hash choose the line.
    #[inline]
    fn bits(self) -> usize {
        self.0.addr().get() % ALIGN
    }

    /// The number of lines.
    #[inline]
    pub(super) fn len(self) -> usize {
        1 << self.bits()
    }

    #[inline]
    fn line(self, hash: u64) -> &'a Line {
        // SAFETY: the mask keeps the index among the lines, which live for `'a`.
        unsafe { &*self.start().add(1).cast::<Line>().add(hash as usize & (self.len() - 1)) }
    }

    /// The byte of `hash` just above the bits that choose its line. The top byte would be the same for
    /// every key under a hasher that gives only 32 bits, or that passes small integers through.
    #[inline]
    fn tag(self, hash: u64) -> NonZeroU8 {
        NonZeroU8::new((hash >> self.bits()) as u8).unwrap_or(NonZeroU8::MAX)
    }

    /// The directory's word for the block of `number`.
    ///
    /// # Safety
    ///
    /// The directory must cover `number`.
    #[inline]
    unsafe fn block(self, number: usize) -> &'a AtomicPtr<u8> {
        // SAFETY: the caller's promise; the directory lives for `'a`.
        unsafe { &*self.start().cast::<AtomicPtr<u8>>().sub(1 + number / Place::<T>::LEN) }
    }

    /// # Safety
    ///
    /// `number` must have been read from a filled slot of this table.
    #[inline]
    unsafe fn place(self, number: usize) -> Place<T> {
        // ORDERING: the Acquire that found the slot pairs with a Release in `Line::note`.
        // SAFETY: `note` fills a slot only once the directory lists the block of its number.
        unsafe {
            Place::new(NonNull::new_unchecked(self.block(number).load(Ordering::Relaxed)), number)
        }
    }

    /// The place of the linked entry that is likeliest to have `hash`.
    #[inline]
    pub(in crate::insert_only_map) fn guess(self, hash: u64) -> Option<Place<T>> {
        let number = self.line(hash).candidates(self.tag(hash)).next()?;
        // SAFETY: it is from a filled slot.
        Some(unsafe { self.place(number) })
    }

    /// Offers `check` the places of the linked entries that may have `hash`, other than the
    /// [`guess`](Self::guess), until it gives an answer.
    #[inline]
    pub(in crate::insert_only_map) fn find_other<R>(
        self,
        hash: u64,
        check: impl Fn(Place<T>) -> Option<R>,
    ) -> Option<R> {
        // SAFETY: each number is from a filled slot.
        let (tag, check) = (self.tag(hash), |number| check(unsafe { self.place(number) }));
        for step in 0..REACH {
            let line = self.line(hash.wrapping_add(step));
            let mut numbers = line.candidates(tag);
            if step == 0 {
                numbers.next();
            }
            let answer = numbers.find_map(check);
            if answer.is_some() || !line.is_full() {
                return answer;
            }
        }
        None
    }

    /// Starts to fetch the line of `hash`.
    #[inline]
    pub(in crate::insert_only_map) fn prefetch(self, hash: u64) {
        sync::prefetch(ptr::from_ref(self.line(hash)).cast());
    }

    /// Tries once to add a shortcut to `place`.
    ///
    /// # Safety
    ///
    /// Its entry must be linked in the map that this table belongs to.
    #[inline]
    pub(in crate::insert_only_map) unsafe fn note(self, hash: u64, place: Place<T>) {
        let covered = place.number / Place::<T>::LEN < Self::blocks(self.len());
        let Some(number) = u32::try_from(place.number).ok().filter(|_| covered) else { return };
        // SAFETY: it is covered.
        let block = unsafe { self.block(place.number) };
        // ORDERING: Release pairs with this Acquire in a thread that skips the store, and `Line::note`
        // passes it on to readers. Every store to the word has the same value.
        if block.load(Ordering::Acquire).is_null() {
            block.store(place.block.as_ptr(), Ordering::Release);
        }
        let tag = self.tag(hash);
        _ = (0..REACH).any(|step| self.line(hash.wrapping_add(step)).note(tag, number));
    }

    /// Notes the entries of the next `count` lines of the older table, if any are left.
    pub(super) fn copy_some(self, count: usize) {
        let copied = &self.head().copied;
        // ORDERING: the count only shares out the work, and publishes nothing.
        let unfinished = |older: &Self| copied.load(Ordering::Relaxed) < older.len();
        let Some(older) = self.older().filter(unfinished) else { return };
        // ORDERING: as above.
        let first = copied.fetch_add(count, Ordering::Relaxed);
        let places = || {
            let lines = (first..older.len()).take(count).map(|line| older.line(line as u64));
            // SAFETY: each number is from a filled slot of `older`.
            lines.flat_map(Line::numbers).map(|number| unsafe { older.place(number) })
        };
        places().for_each(|place| sync::prefetch(place.hash().as_ptr().cast()));
        // SAFETY: a table of the same map leads to it, so it is linked and its hash is written.
        places().for_each(|place| unsafe { self.note(place.hash().read(), place) });
    }
}
