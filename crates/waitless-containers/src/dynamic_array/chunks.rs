//! The memory of an array: chunks, and the two directories that list them.
//!
//! Chunk 0 hangs off the array itself and the next few off a small directory, which keeps short
//! arrays cheap. A long array also has a large directory that lists every chunk.

use std::mem::offset_of;
use std::ops::Range;
use std::ptr::{self, NonNull};

use waitless_reclaim::sync::{AtomicBool, AtomicPtr, Ordering, Slot, Zeroed};

use super::growth::Growth;
use crate::memory::{Memory, free_array, get_or_install, zeroed_array};

/// Elements to a group.
const GROUP: usize = 4;

/// A chunk is an array of these. Flags beside their values let a push write one cache line, and
/// grouping them saves most of the padding.
#[repr(C)]
struct Group<T> {
    full: [AtomicBool; GROUP],
    values: [Slot<T>; GROUP],
}

impl<T> Default for Group<T> {
    fn default() -> Self {
        Self { full: Default::default(), values: Default::default() }
    }
}

// SAFETY: both fields are.
unsafe impl<T> Zeroed for Group<T> {}

/// One element's place.
pub(super) struct Place<'a, T> {
    pub(super) full: &'a AtomicBool,
    pub(super) value: &'a Slot<T>,
}

/// # Safety
///
/// `offset` must be inside `chunk`, which must be live for `'a`.
#[inline]
unsafe fn place<'a, T>(chunk: *mut Group<T>, offset: usize) -> Place<'a, T> {
    // SAFETY: the caller's promise.
    let group = unsafe { &*chunk.add(offset / GROUP) };
    Place { full: &group.full[offset % GROUP], value: &group.values[offset % GROUP] }
}

/// A line of the large directory.
struct Line<T> {
    chunk: AtomicPtr<Group<T>>,
    start: usize,
}

impl<T> Default for Line<T> {
    fn default() -> Self {
        Self { chunk: AtomicPtr::default(), start: 0 }
    }
}

// SAFETY: null and zero.
unsafe impl<T> Zeroed for Line<T> {}

/// Owns the memory, but not the elements in it.
pub(super) struct Chunks<T, M: Memory> {
    first: AtomicPtr<Group<T>>,
    near: AtomicPtr<AtomicPtr<Group<T>>>,
    all: AtomicPtr<Line<T>>,
    pub(super) growth: Growth,
    pub(super) memory: M,
}

impl<T, M: Memory> Chunks<T, M> {
    waitless_reclaim::const_fn! {
        pub(super) fn new(growth: Growth, memory: M) -> Self {
            Self {
                first: AtomicPtr::new(ptr::null_mut()),
                near: AtomicPtr::new(ptr::null_mut()),
                all: AtomicPtr::new(ptr::null_mut()),
                growth,
                memory,
            }
        }
    }

    /// The place of `index`, which is below `MAX_LEN`, if its chunk exists.
    #[inline]
    pub(super) fn find(&self, index: usize) -> Option<Place<'_, T>> {
        let number = self.growth.chunk_of(index);
        let chunk = self.chunk(number)?;
        // SAFETY: the index is inside this chunk.
        Some(unsafe { place(chunk.as_ptr(), index - self.growth.start(number)) })
    }

    #[inline]
    fn chunk(&self, number: usize) -> Option<NonNull<Group<T>>> {
        // ORDERING: each Acquire pairs with the Release in `memory::install`.
        // SAFETY: a directory has a slot for each chunk that it is asked for here.
        let slot = unsafe {
            match number {
                0 => &self.first,
                _ if number <= self.growth.near() => {
                    NonNull::new(self.near.load(Ordering::Acquire))?.add(number - 1).as_ref()
                }
                _ => &NonNull::new(self.all.load(Ordering::Acquire))?.add(number).as_ref().chunk,
            }
        };
        // ORDERING: as above.
        NonNull::new(slot.load(Ordering::Acquire))
    }

    /// The element at `index`, with no checks.
    ///
    /// # Safety
    ///
    /// The large directory and the chunk of `index` must have been made before this call.
    #[inline]
    pub(super) unsafe fn listed(&self, index: usize) -> &Slot<T> {
        // ORDERING: the caller has already synchronised with both.
        // SAFETY: the caller's promise; the index is inside the chunk of its line.
        unsafe {
            let line = &*self.all.load(Ordering::Relaxed).add(self.growth.chunk_of(index));
            // The same address as `place` gives, in fewer instructions: step over the earlier values
            // as if they were side by side, and then over the flags in between.
            let (offset, flags) =
                (index - line.start, size_of::<Group<T>>() - size_of::<[Slot<T>; GROUP]>());
            let values = line.chunk.load(Ordering::Relaxed).byte_add(offset_of!(Group<T>, values));
            &*values.cast::<Slot<T>>().add(offset).byte_add(offset / GROUP * flags)
        }
    }

    /// The first index of `range` that is not full, or the end of the range.
    pub(super) fn first_gap(&self, range: Range<usize>) -> usize {
        let mut index = range.start;
        while index < range.end {
            let number = self.growth.chunk_of(index);
            let Some(chunk) = self.chunk(number) else { break };
            let (start, end) = (self.growth.start(number), self.growth.start(number + 1));
            let (end, first) = (end.min(range.end), (index - start) / GROUP);
            // SAFETY: these groups are inside this chunk.
            let groups = unsafe {
                std::slice::from_raw_parts(
                    chunk.as_ptr().add(first),
                    (end - start).div_ceil(GROUP) - first,
                )
            };
            // ORDERING: Acquire pairs with the Release in `DynamicArray::push`.
            let gap =
                |group: &Group<T>| group.full.iter().position(|full| !full.load(Ordering::Acquire));
            let found = groups
                .iter()
                .zip(first..)
                .find_map(|(group, at)| Some(start + at * GROUP + gap(group)?));
            // A short chunk's last group has places that are never used.
            index = found.map_or(end, |gap| gap.clamp(index, end));
            if index < end {
                break;
            }
        }
        index
    }

    /// Whether the push of `index` goes through the large directory.
    pub(super) fn is_listed(&self, index: usize) -> bool {
        self.growth.chunk_of(index) > self.growth.near()
    }

    /// The place of the index that `claim` gives, which is below `MAX_LEN`, and that index.
    #[inline]
    pub(super) fn make(&self, claim: impl FnOnce() -> usize) -> (usize, Place<'_, T>) {
        // These share a cache line with the count, and reading them just after its `fetch_add` would
        // stall. ORDERING: each Acquire here pairs with the Release in `memory::install`.
        let (growth, all) = (self.growth, self.all.load(Ordering::Acquire));
        let index = claim();
        let number = growth.chunk_of_now(index);
        // SAFETY: the large directory has a line for every chunk, and the index is inside its chunk.
        unsafe {
            if let Some(line) = NonNull::new(all).map(|all| all.add(number).as_ref())
                && let Some(chunk) = NonNull::new(line.chunk.load(Ordering::Acquire))
            {
                return (index, place(chunk.as_ptr(), index - line.start));
            }
        }
        (index, self.make_missing(index, number))
    }

    fn make_missing(&self, index: usize, number: usize) -> Place<'_, T> {
        let slot = if number <= self.growth.near() {
            self.near_slot(number)
        } else {
            // SAFETY: the large directory has a line for every chunk.
            unsafe { &(*self.directory().add(number)).chunk }
        };
        // SAFETY: the index is inside this chunk.
        unsafe { place(self.fill(slot, number), index - self.growth.start(number)) }
    }

    #[inline]
    fn near_slot(&self, number: usize) -> &AtomicPtr<Group<T>> {
        if number == 0 {
            return &self.first;
        }
        let (memory, len) = (self.memory, self.growth.near());
        // SAFETY: a directory that lost the race was never shared.
        let discard = |lost| unsafe { free_array(memory, lost, len) };
        let near = get_or_install(&self.near, || zeroed_array(memory, len), discard);
        // SAFETY: callers pass no number above `len`.
        unsafe { &*near.add(number - 1) }
    }

    #[inline]
    fn directory(&self) -> *mut Line<T> {
        let make = || {
            // Every index of the early chunks has been handed out by now, so making them wastes
            // nothing. They come first, so that the directory is our latest allocation if it loses.
            let early = |number| self.fill(self.near_slot(number), number);
            (0..=self.growth.near()).for_each(|number| _ = early(number));
            let lines = zeroed_array::<Line<T>>(self.memory, self.growth.chunks());
            for number in 0..self.growth.chunks() {
                let chunk =
                    if number <= self.growth.near() { early(number) } else { ptr::null_mut() };
                let line = Line { chunk: AtomicPtr::new(chunk), start: self.growth.start(number) };
                // SAFETY: inside the directory, which is not yet shared.
                unsafe { lines.add(number).write(line) };
            }
            lines
        };
        // SAFETY: a directory that lost the race was never shared.
        get_or_install(&self.all, make, |lost| unsafe {
            free_array(self.memory, lost, self.growth.chunks())
        })
    }

    fn groups(&self, number: usize) -> usize {
        self.growth.len(number).div_ceil(GROUP)
    }

    #[inline]
    fn fill(&self, slot: &AtomicPtr<Group<T>>, number: usize) -> *mut Group<T> {
        let make = move || zeroed_array(self.memory, self.groups(number));
        // SAFETY: a chunk that lost the race was never shared.
        get_or_install(slot, make, move |lost| unsafe {
            free_array(self.memory, lost, self.groups(number))
        })
    }
}

impl<T, M: Memory> Drop for Chunks<T, M> {
    fn drop(&mut self) {
        // ORDERING: none is needed under `&mut`.
        let (near, all) = (self.near.load(Ordering::Relaxed), self.all.load(Ordering::Relaxed));
        let count = if all.is_null() { self.growth.near() + 1 } else { self.growth.chunks() };
        // SAFETY: each chunk and directory is freed once, as it was made, the directories last.
        unsafe {
            for number in 0..count {
                let chunk = self.chunk(number).map_or(ptr::null_mut(), NonNull::as_ptr);
                free_array(self.memory, chunk, self.groups(number));
            }
            free_array(self.memory, near, self.growth.near());
            free_array(self.memory, all, self.growth.chunks());
        }
    }
}
