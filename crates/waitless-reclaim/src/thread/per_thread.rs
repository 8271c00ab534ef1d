//! A table with an entry for each seat that has used it.
//!
//! A structure must pay for the threads that use it, not for those in the process: one entry costs
//! the same whether its seat is number 1 or number 10,000. So the table is a trie, and an entry lies
//! as near the root as its neighbours allow.
//!
//! ```text
//! root [ entry 0 | null | fork | entry 7 ]        A link only ever moves to the right:
//!                          |
//!             [ entry 1 | null | entry 5 | null ]       null -> entry -> fork
//! ```
//!
//! Nothing is removed before the table is dropped, so readers need no protection. Instead a fork
//! remembers when everything below it was found idle, so a walk can pass over threads that have gone.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::{fmt, iter};

use crate::sync::{AtomicPtr, AtomicU64, Ordering, fence};

/// A seat's number with its bits reversed, so that neighbours part at the root. The trie reads it
/// two bits at a time from the top, and so holds its entries in the order of their keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(usize);

impl Key {
    /// Stands where an entry has its key. No seat's number has its top bit set.
    const FORK: Self = Self(1);

    pub(super) fn of(index: usize) -> Self {
        Self(index.reverse_bits())
    }

    pub(super) fn index(self) -> usize {
        self.0.reverse_bits()
    }

    #[inline(always)]
    fn digit(self, depth: u32) -> usize {
        (self.0 << (2 * depth)) >> (usize::BITS - 2)
    }
}

/// Null, or the key at the start of an [`Entry`] or a [`Fork`].
type Link = AtomicPtr<Key>;

#[repr(C)]
struct Fork {
    key: Key,
    links: [Link; 4],
    /// How often an entry below has woken, counting the fork's own birth.
    wakings: AtomicU64,
    /// What that was before a walk found all of them idle. They still are while the two are equal.
    idle_at: AtomicU64,
}

/// On cache lines of its own.
#[repr(C, align(64))]
struct Entry<T> {
    key: Key,
    value: T,
}

enum Found<'a, T> {
    Nothing,
    Entry(NonNull<Entry<T>>),
    Fork(&'a Fork),
}

impl<T> Found<'_, T> {
    /// # Safety
    ///
    /// `link` must have been acquired from a link of a live `PerThread<T>`.
    #[inline(always)]
    unsafe fn at(link: *mut Key) -> Self {
        let Some(link) = NonNull::new(link) else { return Self::Nothing };
        // SAFETY: entries and forks start with a key, and live as long as the table.
        unsafe {
            if link.read() == Key::FORK {
                Self::Fork(link.cast().as_ref())
            } else {
                Self::Entry(link.cast())
            }
        }
    }
}

/// A `T` for each seat, made on the seat's first use.
///
/// It is invariant, since a shared table takes entries in:
///
/// ```
/// # use waitless_reclaim::thread::PerThread;
/// fn keep<'a>(table: &'a PerThread<&'static str>) -> &'a PerThread<&'static str> {
///     table
/// }
/// ```
///
/// ```compile_fail
/// # use waitless_reclaim::thread::PerThread;
/// fn shorten<'a>(table: &'a PerThread<&'static str>) -> &'a PerThread<&'a str> {
///     table
/// }
/// ```
pub struct PerThread<T> {
    root: [Link; 4],
    owns: PhantomData<(T, fn(T))>,
}

// SAFETY: one thread makes an entry, all may read it, and another may drop it.
unsafe impl<T: Send + Sync> Sync for PerThread<T> {}

impl<T> PerThread<T> {
    crate::const_fn! {
        /// An empty table, which allocates nothing.
        pub fn new() -> Self {
            Self { root: crate::repeat!(AtomicPtr::new(ptr::null_mut())), owns: PhantomData }
        }
    }

    /// The entry of seat `index`, if it has one.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        Some(Key::of(index)).filter(|&key| key != Key::FORK).and_then(|key| self.at(key))
    }

    /// Every entry with its seat's number, once round the table's own order: from just after where
    /// seat `index` lies, or would lie, to that place.
    pub fn round(&self, index: usize) -> impl Iterator<Item = (usize, &T)> {
        let start = Key::of(index);
        let before = self.entries(None).take_while(move |&entry| Self::key_of(entry) <= start);
        self.entries(Some(start)).chain(before).map(|entry| {
            // SAFETY: entries live as long as the table.
            let Entry { key, value } = unsafe { entry.as_ref() };
            (key.index(), value)
        })
    }

    /// Every entry that exists now, in no useful order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        // SAFETY: entries live as long as the table.
        self.entries(None).map(|entry| unsafe { &entry.as_ref().value })
    }

    /// Every entry.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        // SAFETY: the entries are distinct boxes, and `&mut self` excludes every other borrow. The
        // walk itself reads only their keys.
        self.entries(None).map(|entry| unsafe { &mut (*entry.as_ptr()).value })
    }

    /// Every entry with its seat's number, in one pass over the links.
    #[inline]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(usize, &'a T)) {
        fn walk<'a, T: 'a>(links: &'a [Link; 4], visit: &mut impl FnMut(usize, &'a T)) {
            for link in links {
                match PerThread::<T>::follow(link) {
                    Found::Nothing => {}
                    Found::Entry(entry) => {
                        // SAFETY: entries live as long as the table.
                        let Entry { key, value } = unsafe { entry.as_ref() };
                        visit(key.index(), value);
                    }
                    Found::Fork(fork) => walk(&fork.links, visit),
                }
            }
        }
        walk(&self.root, &mut visit);
    }

    /// Says that the entry at `key` has just stopped being idle. One step for each level.
    pub(super) fn wake_at(&self, key: Key) {
        fn climb<T>(links: &[Link; 4], key: Key, depth: u32) {
            if let Found::Fork(fork) = PerThread::<T>::follow(&links[key.digit(depth)]) {
                climb::<T>(&fork.links, key, depth + 1);
                // ORDERING: Release pairs with the Acquire in `for_each_awake`, and passes on the
                // entry's change and the counts below.
                fork.wakings.fetch_add(1, Ordering::Release);
            }
        }
        // ORDERING: pairs with the fence in `for_each_awake`. If we miss a new fork, a walk through it
        // sees the entry's change.
        fence(Ordering::SeqCst);
        climb::<T>(&self.root, key, 0);
    }

    /// Passes to `visit` every entry that is not idle, and a few that are. It says whether the entry is
    /// awake, and an idle one must stay so until a change that is followed by [`wake`](Self::wake).
    #[inline]
    pub(crate) fn for_each_awake<'a>(&'a self, mut visit: impl FnMut(&'a T) -> bool) {
        fn walk<'a, T: 'a>(links: &'a [Link; 4], visit: &mut impl FnMut(&'a T) -> bool) -> bool {
            links.iter().fold(false, |any, link| match PerThread::<T>::follow(link) {
                Found::Nothing => any,
                // SAFETY: entries live as long as the table.
                Found::Entry(entry) => visit(unsafe { &entry.as_ref().value }) | any,
                Found::Fork(Fork { links, wakings, idle_at, .. }) => {
                    // ORDERING: the first Acquire pairs with the Release in `wake`, and the second
                    // with the one below, which passes on what that walk saw.
                    let woken = wakings.load(Ordering::Acquire);
                    if idle_at.load(Ordering::Acquire) == woken {
                        return any;
                    }
                    // ORDERING: pairs with the fence in `wake`.
                    fence(Ordering::SeqCst);
                    let is_awake = walk(links, visit);
                    if !is_awake {
                        idle_at.store(woken, Ordering::Release);
                    }
                    is_awake | any
                }
            })
        }
        walk(&self.root, &mut visit);
    }

    #[inline(always)]
    fn follow(link: &Link) -> Found<'_, T> {
        // ORDERING: Acquire pairs with the Release in `create`.
        // SAFETY: every caller passes a link of a table of this type.
        unsafe { Found::at(link.load(Ordering::Acquire)) }
    }

    fn key_of(entry: NonNull<Entry<T>>) -> Key {
        // SAFETY: entries live as long as the table, and their keys never change.
        unsafe { entry.cast::<Key>().read() }
    }

    #[inline(always)]
    pub(super) fn at(&self, key: Key) -> Option<&T> {
        // ORDERING: each Acquire pairs with the Release in `create`.
        let mut link = NonNull::new(self.root[key.digit(0)].load(Ordering::Acquire))?;
        // SAFETY: as in `Found::at`, with the likely case first.
        unsafe {
            if link.read() != key {
                std::hint::cold_path();
                let mut digits = key;
                while link.read() == Key::FORK {
                    digits.0 <<= 2;
                    let links = &link.cast::<Fork>().as_ref().links;
                    link = NonNull::new(links[digits.digit(0)].load(Ordering::Acquire))?;
                }
                (link.read() == key).then_some(())?;
            }
            Some(&link.cast::<Entry<T>>().as_ref().value)
        }
    }

    /// The entry with the least key above `bound`, which leads through `links` if it is given.
    fn next(links: &[Link; 4], depth: u32, bound: Option<Key>) -> Option<NonNull<Entry<T>>> {
        let first = bound.map_or(0, |bound| bound.digit(depth));
        (first..4).find_map(|digit| {
            let bound = bound.filter(|_| digit == first);
            match Self::follow(&links[digit]) {
                Found::Nothing => None,
                Found::Entry(entry) => (Some(Self::key_of(entry)) > bound).then_some(entry),
                Found::Fork(fork) => Self::next(&fork.links, depth + 1, bound),
            }
        })
    }

    fn entries(&self, mut last: Option<Key>) -> impl Iterator<Item = NonNull<Entry<T>>> {
        iter::from_fn(move || {
            Self::next(&self.root, 0, last).inspect(|&entry| last = Some(Self::key_of(entry)))
        })
    }

    /// Adds the entry for a seat that the caller holds. A link changes at most twice, so the loop
    /// turns at most three times for each level.
    pub(super) fn create(&self, key: Key, value: T) -> &T {
        let entry = Box::into_raw(Box::new(Entry { key, value }));
        let (mut links, mut depth) = (&self.root, 0);
        // ORDERING: Release pairs with the Acquire in `follow` and `at`; Acquire with this Release.
        let exchange = |link: &Link, old, new| {
            link.compare_exchange(old, new, Ordering::Release, Ordering::Acquire).is_ok()
        };
        loop {
            let link = &links[key.digit(depth)];
            match Self::follow(link) {
                Found::Fork(below) => (links, depth) = (&below.links, depth + 1),
                Found::Nothing if exchange(link, ptr::null_mut(), entry.cast()) => {
                    // SAFETY: it now lives as long as the table.
                    return unsafe { &(*entry).value };
                }
                Found::Nothing => {}
                Found::Entry(other) => {
                    let (place, other) = (Self::key_of(other).digit(depth + 1), other.as_ptr());
                    let below = |digit| if digit == place { other.cast() } else { ptr::null_mut() };
                    let links = std::array::from_fn(|digit| Link::new(below(digit)));
                    let (key, wakings, idle_at) = (Key::FORK, AtomicU64::new(1), AtomicU64::new(0));
                    let fork = Box::into_raw(Box::new(Fork { key, links, wakings, idle_at }));
                    if !exchange(link, other.cast(), fork.cast()) {
                        // SAFETY: ours was never published, and a fork owns nothing by itself.
                        drop(unsafe { Box::from_raw(fork) });
                    }
                }
            }
        }
    }

    /// # Safety
    ///
    /// `links` must belong to a table that is being dropped.
    unsafe fn free(links: &[Link; 4]) {
        for link in links {
            // ORDERING: none is needed under exclusive access.
            let link = link.load(Ordering::Relaxed);
            // SAFETY: `create` boxed each entry and fork, and nothing borrows them any more.
            unsafe {
                match Found::<T>::at(link) {
                    Found::Nothing => {}
                    Found::Entry(entry) => drop(Box::from_raw(entry.as_ptr())),
                    Found::Fork(_) => Self::free(&Box::from_raw(link.cast::<Fork>()).links),
                }
            }
        }
    }
}

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for PerThread<T> {
    fn drop(&mut self) {
        // SAFETY: the table is being dropped.
        unsafe { Self::free(&self.root) };
    }
}

impl<T> fmt::Debug for PerThread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerThread").finish_non_exhaustive()
    }
}

#[cfg(all(test, waitless_loom))]
mod models {
    use super::*;
    use crate::sync::AtomicBool;
    use crate::thread::Thread;

    fn count_awake(table: &PerThread<AtomicBool>) -> usize {
        let mut count = 0;
        table.for_each_awake(|entry| entry.load(Ordering::Relaxed).then(|| count += 1).is_some());
        count
    }

    #[test]
    fn an_entry_that_wakes_beside_a_new_fork_and_a_walk_is_found() {
        loom::model(|| {
            let table = &*Box::leak(Box::new(PerThread::<AtomicBool>::new()));
            let key = Thread::with(Thread::key);
            table.create(key, AtomicBool::new(false));
            let walker = loom::thread::spawn(move || {
                table.create(Key::of(key.index() + 16), AtomicBool::new(false));
                count_awake(table);
            });
            Thread::with(|me| {
                table.mine(me).store(true, Ordering::Relaxed);
                table.wake(me);
            });
            walker.join().unwrap();
            assert_eq!(count_awake(table), 1);
        });
    }
}

#[cfg(all(test, not(waitless_loom)))]
mod tests {
    use super::*;

    #[test]
    fn no_index_is_out_of_bounds() {
        let table = PerThread::<u8>::new();
        (0..40).for_each(|index| _ = table.create(Key::of(index), 0));
        for index in [40, 1 << (usize::BITS - 1), usize::MAX / 3 + 1, usize::MAX] {
            assert_eq!(table.get(index), None);
        }
    }

    #[test]
    fn every_walk_meets_each_entry_once() {
        let mut table = PerThread::new();
        let mut indices: Vec<usize> = (0..300).map(|n| n * n * 7 % 100_003).collect();
        indices.extend([1 << 20, 1 << 21, 3 << 20]);
        indices.iter().for_each(|&index| _ = table.create(Key::of(index), index));
        assert!(indices.iter().all(|index| table.get(*index) == Some(index)));

        indices.sort_by_key(|&index| Key::of(index));
        let mut walked = Vec::new();
        table.for_each(|_, &index| walked.push(index));
        let round: Vec<_> = table.round(indices[99]).map(|(index, _)| index).collect();
        assert_eq!(round, [&indices[100..], &indices[..100]].concat());
        assert_eq!(walked, indices);
        assert_eq!(table.iter_mut().map(|index| *index).collect::<Vec<_>>(), indices);
    }
}
