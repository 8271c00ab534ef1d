//! The entries that share one slot. A group never changes: a writer replaces it with a copy.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use waitless_reclaim::hp::Retired;
use waitless_reclaim::sync::Slot;

use super::hash::ShortHash;
use super::word::Word;

/// An entry, with its hash at hand so that a search need not protect it to skip it.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub(crate) hash: ShortHash,
    pub(crate) entry: Word,
}

/// The length, which the members follow.
#[repr(C, align(8))]
struct Header(Slot<usize>);

#[inline]
fn layout(len: usize) -> Layout {
    let members =
        Layout::array::<Member>(len).and_then(|members| Layout::new::<Header>().extend(members));
    members.and_then(|(whole, _)| whole.align_to(16)).expect("each member was allocated")
}

/// What a slot holds for these `len` members, of which there are some: the one entry, or a new group.
#[inline]
pub(crate) fn word_for(len: usize, mut members: impl Iterator<Item = Member>) -> Word {
    if len == 1 {
        return members.next().expect("there are `len`").entry;
    }
    // SAFETY: the layout is not empty, and has room for the header and `len` members.
    unsafe {
        let Some(header) = NonNull::new(alloc::alloc(layout(len)).cast::<Header>()) else {
            alloc::handle_alloc_error(layout(len))
        };
        header.write(Header(Slot::new(len)));
        for index in 0..len {
            header
                .add(1)
                .cast::<Member>()
                .add(index)
                .write(members.next().expect("there are `len`"));
        }
        Word::group(header)
    }
}

/// # Safety
///
/// `group` must be a group that stays allocated for `'a`.
#[inline]
pub(crate) unsafe fn members<'a>(group: Word) -> &'a [Member] {
    let header = group.pointer::<Header>();
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(header.add(1).cast(), *(*header).0.get()) }
}

/// What frees `group`, but not its entries.
///
/// # Safety
///
/// `group` must be allocated.
#[inline]
pub(crate) unsafe fn retired(group: Word) -> Retired {
    // SAFETY: the caller's promise.
    let size = layout(unsafe { members(group) }.len()).size();
    Retired::custom(group.pointer(), size, |start, _, _| {
        // SAFETY: it was retired, and nothing protects it.
        unsafe { free(start.cast()) };
        true
    })
}

/// Frees `word` if it is a group, but not its entries.
///
/// # Safety
///
/// A group must be the caller's alone.
#[inline]
pub(crate) unsafe fn discard(word: Word) {
    if word.is_group() {
        // SAFETY: the caller's promise.
        unsafe { free(word.pointer()) };
    }
}

unsafe fn free(header: *mut Header) {
    // SAFETY: `word_for` allocated it with this length.
    unsafe { alloc::dealloc(header.cast(), layout((*header).0.take())) };
}
