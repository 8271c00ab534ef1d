//! One thread's stock of elements.

use std::cell::UnsafeCell;
use std::fmt;
use std::mem::{self, ManuallyDrop};

use super::element::{CLASSES, Chain, Element, Payload, class_of};
use super::manager::WATCHED;
use super::{Descriptor, PoolManager, Pooled};
use crate::thread::{PerThread, Thread};
use crate::unwind;

/// A pool that has taken in this many more elements of a class than it gave out offloads.
const SURPLUS: usize = if cfg!(waitless_loom) { 2 } else { 64 };
/// How many it offloads then.
const OFFLOAD: usize = SURPLUS * 3 / 4;
/// How many of the unsafe list each call examines.
const SWEEP: usize = 2;

#[derive(Default)]
struct Safe {
    chain: Chain,
    /// At most the length of the chain: what came in bulk is not counted.
    surplus: usize,
}

#[derive(Default)]
struct Lists {
    safe: [Safe; CLASSES],
    /// The unsafe list is two stacks, so that every element has its turn: `due` is being examined,
    /// and `later` takes its place when it runs out.
    due: Chain,
    later: Chain,
    /// A sweep is under way further up the stack.
    sweeping: bool,
}

impl Lists {
    #[inline]
    fn has_unsafe(&self) -> bool {
        !(self.due.is_empty() && self.later.is_empty())
    }
}

/// A stock of elements for one thread at a time. Once it is warm, getting and freeing allocate
/// nothing and write nothing shared.
///
/// Every thread has one already, behind [`get_descriptor`] and the drop of a [`Pooled`]. Make
/// your own to control its stock. A descriptor may be freed to any pool. A dropped pool leaves its
/// elements, watched or not, to its manager.
///
/// # Progress
///
/// Every method is wait-free, apart from the allocator and the descriptors' hooks and destructors.
/// `get` and `free` examine at most two watched elements and offload at most 48; a `get` that finds
/// the pool empty looks at each thread's shelf.
///
/// # Examples
///
/// ```
/// use waitless_reclaim::rc::{Contents, Descriptor, PoolManager, TooDeep, Word};
///
/// struct Becomes(u64);
///
/// impl Descriptor for Becomes {
///     fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
///         word.resolve(this, self.0);
///         Ok(())
///     }
///
///     fn logical_value(&self, _: &Word) -> u64 {
///         self.0
///     }
/// }
///
/// let manager = PoolManager::new();
/// let pool = manager.allocate_pool();
/// pool.reserve::<Becomes>(1);
/// for value in 0..1000 {
///     pool.free(pool.get(Becomes(value)));
/// }
/// assert_eq!(manager.allocated(), 1);
/// ```
#[doc(alias = "add_unsafe_elements")]
pub struct DescriptorPool<'m> {
    manager: &'m PoolManager,
    lists: UnsafeCell<Lists>,
}

impl PoolManager {
    /// An empty pool that belongs to this manager.
    pub fn allocate_pool(&self) -> DescriptorPool<'_> {
        DescriptorPool { manager: self, lists: UnsafeCell::default() }
    }
}

impl<'m> DescriptorPool<'m> {
    /// A pool of `manager`'s that starts with room for `prefill` descriptors of type `D`.
    pub fn prefilled<D: Descriptor>(manager: &'m PoolManager, prefill: usize) -> Self {
        let pool = manager.allocate_pool();
        pool.reserve::<D>(prefill);
        pool
    }

    #[inline(always)]
    fn lists<R>(&self, work: impl FnOnce(&mut Lists) -> R) -> R {
        // SAFETY: the pool is not `Sync`, and no `work` runs a hook or a destructor, or nests.
        work(unsafe { &mut *self.lists.get() })
    }

    /// Adds room for `count` more descriptors of type `D`, or of any other in its size class.
    pub fn reserve<D: Descriptor>(&self, count: usize) {
        let class = const { class_of::<D>() };
        for element in (0..count).map(|_| self.manager.allocate(class)) {
            // SAFETY: it is ours.
            self.lists(|lists| unsafe { lists.safe[class].chain.push(element) });
        }
    }

    /// Moves `descriptor` into an element: one of the pool's, else the manager's, else a new one.
    #[inline]
    #[doc(alias = "get_descriptor", alias = "get_safe_elements")]
    pub fn get<D: Descriptor>(&self, descriptor: D) -> Pooled<D> {
        // SAFETY: the element holds a `D`, and is ours.
        unsafe { Pooled::new(self.fill(descriptor, |class| self.refill(class))) }
    }

    #[inline]
    fn fill<P: Payload>(&self, payload: P, refill: impl FnOnce(usize) -> Element) -> Element {
        let class = const { class_of::<P>() };
        let element = self.pop(class).unwrap_or_else(|| refill(class));
        // SAFETY: it is ours, empty, and of the right class.
        unsafe { element.fill(payload) };
        element
    }

    /// [`get`](Self::get) for any payload, and for a caller that must not be unwound by the hooks
    /// and destructors of the unsafe list.
    pub(super) fn fill_calmly<P: Payload>(&self, payload: P) -> Element {
        self.fill(payload, |class| {
            unwind::contain(|| self.refill(class)).unwrap_or_else(|| self.spare_or_new(class))
        })
    }

    #[inline]
    fn pop(&self, class: usize) -> Option<Element> {
        self.lists(|lists| {
            let safe = &mut lists.safe[class];
            safe.surplus = safe.surplus.saturating_sub(1);
            safe.chain.pop()
        })
    }

    #[cold]
    fn refill(&self, class: usize) -> Element {
        self.adopt();
        self.sweep(SWEEP);
        self.spare_or_new(class)
    }

    fn spare_or_new(&self, class: usize) -> Element {
        self.take_spare(class).unwrap_or_else(|| self.manager.allocate(class))
    }

    /// An empty element of the pool's, or else of its manager's.
    pub(super) fn take_spare(&self, class: usize) -> Option<Element> {
        self.pop(class).or_else(|| {
            self.lists(|lists| lists.safe[class].chain = self.manager.take(class));
            self.pop(class)
        })
    }

    /// Takes on the watched elements of a pool that died, if our own have had their turn.
    fn adopt(&self) -> bool {
        self.lists(|lists| {
            if lists.due.is_empty() {
                lists.due = self.manager.take(WATCHED);
            }
            !lists.due.is_empty()
        })
    }

    /// Drops `descriptor` and keeps its element: now if nobody watches it, and otherwise in some
    /// later call on this pool.
    #[inline]
    #[doc(alias = "free_descriptor")]
    pub fn free<D: Descriptor>(&self, descriptor: Pooled<D>) {
        // SAFETY: the handle owned the element, which holds a `D`.
        unsafe { self.release_as::<D>(Pooled::into_element(descriptor)) };
    }

    /// Drops `descriptor` now, without asking whether it is watched.
    ///
    /// # Safety
    ///
    /// No [`Watch`](super::Watch) on it may exist, or still be taken.
    #[doc(alias = "dont_check")]
    pub unsafe fn free_unchecked<D: Descriptor>(&self, descriptor: Pooled<D>) {
        let element = Pooled::into_element(descriptor);
        // SAFETY: the handle owned the element, which holds a `D`, and the caller's promise.
        unsafe { self.recycle(element, element.room().cast::<D>()) };
    }

    /// # Safety
    ///
    /// The caller must own `element`, which holds a `P` and is linked only where a watcher put it.
    #[inline]
    pub(super) unsafe fn release_as<P: Payload>(&self, element: Element) {
        // SAFETY: the caller's promise.
        unsafe { self.settle(element, element.room().cast::<P>()) };
        self.tidy();
    }

    /// [`release_as`](Self::release_as), for any payload. Only that payload's own destructor can
    /// unwind the caller.
    ///
    /// # Safety
    ///
    /// As there.
    pub(super) unsafe fn release_calmly(&self, element: Element) {
        // SAFETY: the caller's promise.
        unsafe { self.settle(element, element.erased_mut()) };
        unwind::contain(|| self.tidy());
    }

    /// Puts an element on the safe or the unsafe list, and says whether it was the safe one.
    ///
    /// # Safety
    ///
    /// As for `release_as`, and `payload` must be the element's.
    #[inline]
    unsafe fn settle<P: Payload + ?Sized>(&self, element: Element, payload: *mut P) -> bool {
        // SAFETY: the caller's promise. With no count it is linked nowhere, so no watch can start.
        unsafe {
            let watched = element.is_counted()
                || (*payload).as_descriptor().is_some_and(Descriptor::on_is_watched);
            if watched {
                self.lists(|lists| lists.later.push(element));
            } else {
                self.recycle(element, payload);
            }
            !watched
        }
    }

    /// # Safety
    ///
    /// As for `Element::empty`.
    #[inline]
    unsafe fn recycle<P: Payload + ?Sized>(&self, element: Element, payload: *mut P) {
        // SAFETY: the caller's promise.
        unsafe { element.empty(payload) };
        let class = element.class();
        self.lists(|lists| {
            let safe = &mut lists.safe[class];
            // SAFETY: it is ours.
            unsafe { safe.chain.push(element) };
            safe.surplus += 1;
            if safe.surplus > SURPLUS {
                safe.surplus -= OFFLOAD;
                self.manager.give(class, &mut safe.chain, OFFLOAD);
            }
        });
    }

    #[inline]
    fn tidy(&self) {
        if self.lists(|lists| lists.has_unsafe()) {
            self.sweep(SWEEP);
        }
    }

    /// Examines up to `count` elements of the unsafe list, and says whether any became safe.
    #[cold]
    #[doc(alias = "try_clear_unsafe_pool")]
    fn sweep(&self, count: usize) -> bool {
        struct Sweeping<'a, 'm>(&'a DescriptorPool<'m>);

        impl Drop for Sweeping<'_, '_> {
            fn drop(&mut self) {
                self.0.lists(|lists| lists.sweeping = false);
            }
        }

        if self.lists(|lists| mem::replace(&mut lists.sweeping, true)) {
            return false;
        }
        let _sweeping = Sweeping(self);
        let next = |_| {
            self.lists(|lists| {
                if lists.due.is_empty() {
                    mem::swap(&mut lists.due, &mut lists.later);
                }
                lists.due.pop()
            })
        };
        // SAFETY: the list owned each one, and they are all full.
        let settle = |element: Element| unsafe { self.settle(element, element.erased_mut()) };
        (0..count).map_while(next).map(settle).fold(false, |any, safe| any | safe)
    }

    /// Drops every freed descriptor that is no longer watched, those of dead pools included. It
    /// takes a few steps for each.
    pub fn reclaim(&self) {
        for _ in 0..=crate::thread::seats() {
            self.sweep(self.lists(|lists| lists.due.iter().count()));
            if !self.adopt() {
                break;
            }
        }
        while self.sweep(self.watched()) {}
    }

    /// Gives every empty element to the manager, in one step for each. Freeing does this by itself,
    /// in part, whenever the pool has a surplus.
    #[doc(alias = "send_safe_to_manager", alias = "add_safe_elements")]
    pub fn offload(&self) {
        self.lists(|lists| {
            for (class, safe) in lists.safe.iter_mut().enumerate() {
                self.manager.give(class, &mut mem::take(safe).chain, usize::MAX);
            }
        });
    }

    /// The length of the safe list: elements that are ready for use. It takes one step for each.
    pub fn available(&self) -> usize {
        self.lists(|lists| lists.safe.iter().map(|safe| safe.chain.iter().count()).sum())
    }

    /// The length of the unsafe list: freed descriptors that were watched when last examined. It
    /// takes one step for each.
    pub fn watched(&self) -> usize {
        self.lists(|lists| lists.due.iter().chain(lists.later.iter()).count())
    }
}

impl Drop for DescriptorPool<'_> {
    fn drop(&mut self) {
        self.sweep(self.watched());
        self.offload();
        let Lists { due, later, .. } = self.lists.get_mut();
        [due, later].into_iter().for_each(|chain| self.manager.give(WATCHED, chain, usize::MAX));
    }
}

impl fmt::Debug for DescriptorPool<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (available, watched) = (self.available(), self.watched());
        f.debug_struct("DescriptorPool")
            .field("available", &available)
            .field("watched", &watched)
            .finish()
    }
}

/// A seat's own pool, which passes to the seat's next holder.
struct SeatPool(DescriptorPool<'static>);

// SAFETY: only the seat's holder touches it.
unsafe impl Sync for SeatPool {}

impl Default for SeatPool {
    fn default() -> Self {
        Self(PoolManager::global().allocate_pool())
    }
}

crate::global! { static POOLS: ManuallyDrop<PerThread<SeatPool>> = ManuallyDrop::new(PerThread::new()); }

#[inline]
pub(crate) fn with_default<R>(work: impl FnOnce(&DescriptorPool<'static>) -> R) -> R {
    Thread::with(|me| work(&POOLS.mine(me).0))
}

/// [`DescriptorPool::get`] on the calling thread's own pool. Wait-free.
#[inline]
pub fn get_descriptor<D: Descriptor>(descriptor: D) -> Pooled<D> {
    with_default(|pool| pool.get(descriptor))
}
