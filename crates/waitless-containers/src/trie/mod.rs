//! An insert-only hash trie.
//!
//! The root is indexed by the low bits of a hash, and each deeper array by the next few. A link
//! changes at most twice: from empty to a leaf, and from that leaf to an array that holds it. A
//! failed exchange therefore moves its thread forward, and nothing is freed before the trie is.
//! Leaves whose hashes are equal in all 64 bits form a chain, which grows just behind its first
//! leaf, so a reader never meets a leaf that was added after it entered.
//! Leaves come from an arena, which is faster and smaller than an allocation each.

mod walk;

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ptr::NonNull;

use waitless_reclaim::Arena;
use waitless_reclaim::sync::{AtomicPtr, Ordering, Slot};
use waitless_reclaim::thread::Counter;

pub(crate) use self::walk::{Drain, Iter};
use crate::memory::{Heap, Memory, free_array, get_or_install, zeroed_array};
use crate::pairs::{Halves, drop_pairs};

/// Null, a leaf, or an array of links marked with [`ARRAY`].
type Link<T> = AtomicPtr<Leaf<T>>;

const ARRAY: usize = 1;

#[repr(C)]
struct Leaf<T> {
    /// The next leaf with the same hash.
    next: Link<T>,
    hash: u64,
    item: Slot<T>,
}

#[inline]
fn as_array<T>(link: *mut Leaf<T>) -> Option<*mut Link<T>> {
    (link.addr() & ARRAY != 0).then(|| link.wrapping_byte_sub(ARRAY).cast())
}

/// How many hash bits index the root, and each array below it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) root_bits: u32,
    pub(crate) array_bits: u32,
}

impl Shape {
    /// The level whose digit holds a hash's last bit.
    pub(crate) fn max_depth(self) -> usize {
        (u64::BITS - self.root_bits).div_ceil(self.array_bits) as usize
    }
}

#[inline]
fn digit(hash: u64, shift: u32, bits: u32) -> usize {
    (hash >> shift) as usize & ((1 << bits) - 1)
}

pub(crate) struct Trie<T: Halves, M: Memory> {
    root: AtomicPtr<Link<T>>,
    pub(crate) shape: Shape,
    pub(crate) memory: M,
    /// Holds the leaves, unless `memory` is itself an arena.
    pool: M::Pool,
    len: Counter,
    owns: PhantomData<T>,
}

// SAFETY: a shared trie takes items from any thread (`Send`) and lends them to all (`Sync`).
unsafe impl<T: Halves + Send + Sync, M: Memory + Sync> Sync for Trie<T, M> {}

/// A leaf that is not linked yet. It is freed if a comparison panics.
struct Unlinked<'a, T: Halves>(NonNull<Leaf<T>>, &'a Arena);

impl<T: Halves> Unlinked<'_, T> {
    fn into_item(self) -> T {
        let this = std::mem::ManuallyDrop::new(self);
        // SAFETY: we own the leaf, and do not use it again.
        unsafe {
            let item = this.0.as_ref().item.take();
            this.1.give_back(this.0.cast(), Layout::new::<Leaf<T>>());
            item
        }
    }
}

impl<T: Halves> Drop for Unlinked<'_, T> {
    fn drop(&mut self) {
        drop_pairs([Self(self.0, self.1).into_item()]);
    }
}

impl<T: Halves> Trie<T, Heap> {
    /// A trie whose root is already allocated, if there is memory for it.
    pub(crate) fn with_root(shape: Shape) -> Option<Self> {
        let root = Heap::try_zeroed_array(1 << shape.root_bits)?;
        let mut trie = Self::new(shape, Heap);
        trie.root = AtomicPtr::new(root.as_ptr());
        Some(trie)
    }
}

impl<T: Halves, M: Memory> Trie<T, M> {
    pub(crate) fn new(shape: Shape, memory: M) -> Self {
        Self {
            root: AtomicPtr::default(),
            shape,
            memory,
            pool: M::Pool::default(),
            len: Counter::default(),
            owns: PhantomData,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    /// How many of the items came from the calling thread's seat.
    pub(crate) fn added_here(&self) -> usize {
        self.len.share()
    }

    /// The item that has `hash` and that `is_it` accepts.
    #[inline]
    pub(crate) fn find(&self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<&T> {
        // SAFETY: it is our shape.
        unsafe { self.find_in(self.shape, hash, is_it) }
    }

    /// [`find`](Self::find), for a caller that knows the shape when it is compiled.
    ///
    /// # Safety
    ///
    /// `shape` must be the trie's.
    #[inline]
    pub(crate) unsafe fn find_in(
        &self,
        shape: Shape,
        hash: u64,
        is_it: impl Fn(&T) -> bool,
    ) -> Option<&T> {
        let Shape { root_bits, array_bits } = shape;
        // ORDERING: each Acquire pairs with the Release that filled the link, in `insert`, `split`
        // or `memory::install`.
        // SAFETY: a digit is inside its array, and whatever is linked lives as long as the trie.
        unsafe {
            let root = NonNull::new(self.root.load(Ordering::Acquire))?;
            let mut link = root.add(digit(hash, 0, root_bits)).as_ref().load(Ordering::Acquire);
            let mut shift = root_bits;
            while let Some(array) = as_array(link) {
                link = (*array.add(digit(hash, shift, array_bits))).load(Ordering::Acquire);
                shift += array_bits;
            }
            let mut leaf = link.as_ref().filter(|leaf| leaf.hash == hash)?;
            while !is_it(leaf.item.get()) {
                leaf = leaf.next.load(Ordering::Acquire).as_ref()?;
            }
            Some(leaf.item.get())
        }
    }

    /// The index that `hash` takes in the array at `depth`, if its path has an array there.
    pub(crate) fn position(&self, hash: u64, depth: usize) -> Option<usize> {
        let Shape { root_bits, array_bits } = self.shape;
        // ORDERING: as in `find`.
        let mut array = self.root.load(Ordering::Acquire);
        let (mut index, mut shift) = (digit(hash, 0, root_bits), root_bits);
        for _ in 0..depth {
            // SAFETY: a digit is inside its array, and whatever is linked lives as long as the trie.
            let link = unsafe { NonNull::new(array)?.add(index).as_ref() };
            // ORDERING: as in `find`.
            array = as_array(link.load(Ordering::Acquire))?;
            (index, shift) = (digit(hash, shift, array_bits), shift + array_bits);
        }
        Some(index)
    }

    /// Links `item`, unless `same(present, item)` holds for one that is there; then it returns that
    /// one and hands `item` back. It takes effect at the exchange that links the leaf.
    pub(crate) fn insert(
        &self,
        hash: u64,
        item: T,
        same: impl Fn(&T, &T) -> bool,
    ) -> Result<&T, (&T, T)> {
        let (Shape { root_bits, array_bits }, memory) = (self.shape, self.memory);
        // SAFETY: a root that lost the race was never shared.
        let discard = |lost| unsafe { free_array(memory, lost, 1 << root_bits) };
        let root = get_or_install(&self.root, || zeroed_array(memory, 1 << root_bits), discard);
        let arena = memory.arena(&self.pool);
        let new = arena.alloc_layout(Layout::new::<Leaf<T>>()).cast::<Leaf<T>>();
        // SAFETY: the room is fresh and fits a leaf.
        unsafe { new.write(Leaf { next: Link::default(), hash, item: Slot::new(item) }) };
        let unlinked = Unlinked(new, arena);
        // SAFETY: a digit is inside its array, and whatever is linked lives as long as the trie. Our
        // own leaf is live until `into_item`.
        unsafe {
            let (mut link, mut shift) = (&*root.add(digit(hash, 0, root_bits)), root_bits);
            loop {
                // ORDERING: Acquire, here and on failure below, pairs with the Release that filled
                // the link; our Release publishes the leaf in turn.
                let mut seen = link.load(Ordering::Acquire);
                if seen.is_null() {
                    match link.compare_exchange(
                        seen,
                        new.as_ptr(),
                        Ordering::Release,
                        Ordering::Acquire,
                    ) {
                        Ok(_) => break,
                        Err(winner) => seen = winner,
                    }
                }
                let array = match as_array(seen) {
                    Some(array) => array,
                    None if (*seen).hash != hash => self.split(link, seen, shift),
                    None => match Self::chain(&*seen, new, same) {
                        Some(present) => return Err((present, unlinked.into_item())),
                        None => break,
                    },
                };
                link = &*array.add(digit(hash, shift, array_bits));
                shift += array_bits;
            }
            std::mem::forget(unlinked);
            self.len.increment();
            Ok(new.as_ref().item.get())
        }
    }

    /// Links `new` behind `first`, or returns the item of the chain that is the same. Each failed
    /// exchange means one more key with this hash, and only the newcomers are compared again.
    ///
    /// # Safety
    ///
    /// `first` must be linked, and `new` must be live and unlinked.
    #[cold]
    unsafe fn chain(
        first: &Leaf<T>,
        new: NonNull<Leaf<T>>,
        same: impl Fn(&T, &T) -> bool,
    ) -> Option<&T> {
        // ORDERING: each Acquire pairs with the Release of the exchange, which also publishes the
        // store to our own leaf.
        // SAFETY: the caller's promise; whatever is linked lives as long as the trie.
        unsafe {
            let (ours, mut compared) = (new.as_ref(), std::ptr::null_mut());
            if same(first.item.get(), ours.item.get()) {
                return Some(first.item.get());
            }
            loop {
                ours.next.store(compared, Ordering::Relaxed);
                let newest = first
                    .next
                    .compare_exchange(compared, new.as_ptr(), Ordering::AcqRel, Ordering::Acquire)
                    .err()?;
                let mut leaf = newest;
                while leaf != compared {
                    if same((*leaf).item.get(), ours.item.get()) {
                        return Some((*leaf).item.get());
                    }
                    leaf = (*leaf).next.load(Ordering::Acquire);
                }
                compared = newest;
            }
        }
    }

    /// Pushes `leaf` one level down, and returns the array that `link` holds from now on.
    ///
    /// # Safety
    ///
    /// `link` must have held `leaf`, at a depth that has used `shift` bits, fewer than 64.
    unsafe fn split(&self, link: &Link<T>, leaf: *mut Leaf<T>, shift: u32) -> *mut Link<T> {
        let bits = self.shape.array_bits;
        let array = zeroed_array::<Link<T>>(self.memory, 1 << bits);
        // SAFETY: the leaf is linked, so it is live; the array is ours until the exchange succeeds.
        unsafe {
            // ORDERING: the exchange below publishes this.
            (*array.add(digit((*leaf).hash, shift, bits))).store(leaf, Ordering::Relaxed);
            let marked = array.wrapping_byte_add(ARRAY).cast();
            // ORDERING: Release pairs with every Acquire load of the link; Acquire on failure pairs
            // with the winner's Release here.
            match link.compare_exchange(leaf, marked, Ordering::Release, Ordering::Acquire) {
                Ok(_) => array,
                Err(winner) => {
                    free_array(self.memory, array, 1 << bits);
                    // Only an array ever replaces a leaf.
                    winner.wrapping_byte_sub(ARRAY).cast()
                }
            }
        }
    }
}
