//! The retired objects of one structure.
//!
//! | File | Job |
//! |---|---|
//! | `ring`, `pile` | hold one writer's objects, before and after they could be freed |
//! | `slots` | is the memory of a ring, which a pile can take whole |
//! | `pace`, `quota` | say how many it may hold |
//! | `bin` | puts those together, and says what to free |
//! | `lane`, `common` | keep a bin where other threads can take it |
//! | `retire`, `sweep` | free a few objects, or all |
//! | `nesting` | keeps destructors that retire from recursing |

mod bin;
mod common;
mod lane;
pub(super) mod nesting;
mod pace;
mod pile;
mod quota;
mod retire;
mod ring;
mod slots;
mod sweep;

use self::common::Common;
pub use self::lane::Lane;
use self::nesting::Scope;
pub use self::pace::Limits;
use self::quota::Quota;
pub(super) use self::sweep::{Swept, in_order, sweep_until_done};
use super::scan;
use crate::sync::{AtomicUsize, Ordering};
use crate::thread::{PerThread, Thread};

/// A handle on a retired object. Dropping one does nothing to the object.
///
/// # Safety
///
/// `extent` must cover every address that a hazard may protect the object by.
pub unsafe trait Item: Sized {
    /// Its address and its size.
    fn extent(&self) -> (usize, usize);

    /// Whether it is too large to wait for a batch.
    fn is_urgent(&self) -> bool {
        false
    }

    /// Whether `free` gives it back only because there is more to free.
    fn is_in_pieces(&self) -> bool {
        false
    }

    /// Whether a count of its own keeps it. This is asked after a scan has missed it, and must run
    /// no code of the user's.
    fn is_counted(&self) -> bool {
        false
    }

    /// Frees the object, or gives it back if it asks to stay. It must not panic.
    ///
    /// # Safety
    ///
    /// Nothing may protect it, unless `last_chance` says that its structure is being dropped.
    unsafe fn free(self, last_chance: bool) -> Option<Self>;
}

/// Passes some objects of a list, one by one, to the function that frees them. A thread that does not borrow
/// the list's structure must leave the rest [within reach](super::hand) of its drop.
pub(super) type Deal<I, X> = fn(&List<I, X>, Vec<I>, &mut dyn FnMut(I));

/// Whether nothing keeps an object that barrier number `barrier` has followed.
#[inline(always)]
fn is_free<I: Item>(object: &I, barrier: u64) -> bool {
    let (start, size) = object.extent();
    !scan::protects(barrier, start, size) && !object.is_counted()
}

#[derive(Clone, Copy)]
pub(super) struct Kind {
    /// [`reclaim`](super::reclaim) reaches it, besides its own structure.
    pub(super) shared: bool,
    /// It is seldom written, so its writers start on a [`Common`] bin.
    pub(super) sparse: bool,
}

/// A structure's retired objects, and an `X` for each of its writers. It allocates on first use, and
/// frees everything that is left when it is dropped, protected or not.
#[expect(missing_debug_implementations, reason = "not public API")]
pub struct List<I: Item, X = ()> {
    lanes: PerThread<Lane<I, X>>,
    writers: AtomicUsize,
    common: Common<I>,
    quota: Quota,
    kind: Kind,
}

impl<I: Item, X: Default> List<I, X> {
    crate::const_fn! {
        /// An empty list, in which at most `limit` objects wait. `usize::MAX` is no limit.
        pub fn new(limit: usize) -> Self {
            Self::of_kind(Kind { shared: false, sparse: false }, limit)
        }
    }

    crate::const_fn! {
        /// An empty list for objects that are seldom retired, which its writers keep in common.
        pub fn sparse() -> Self {
            Self::of_kind(Kind { shared: false, sparse: true }, usize::MAX)
        }
    }

    crate::const_fn! {
        pub(super) fn of_kind(kind: Kind, limit: usize) -> Self {
            Self {
                lanes: PerThread::new(),
                writers: AtomicUsize::new(0),
                common: Common::new(),
                quota: Quota::new(limit),
                kind,
            }
        }
    }

    /// The calling thread's part of the list, which it makes on first use.
    #[inline(always)]
    pub fn writer<'a>(&'a self, me: &'a Thread) -> Writer<'a, I, X> {
        Writer { list: self, me, lane: Some(self.lane(me)) }
    }

    #[inline(always)]
    fn lane(&self, me: &Thread) -> &Lane<I, X> {
        self.lanes.find(me).unwrap_or_else(
            #[inline(always)]
            || me.aside(|me| self.add_lane(me)),
        )
    }

    #[cold]
    fn add_lane(&self, me: &Thread) -> &Lane<I, X> {
        let lane = self.lanes.mine(me);
        // ORDERING: Release pairs with the Acquire in `writers`.
        self.writers.fetch_add(1, Ordering::Release);
        lane
    }

    /// How many seats have an `X`. Each is counted before it is used, and after others can find it.
    #[inline]
    pub fn writers(&self) -> usize {
        // ORDERING: Acquire pairs with the Release in `add_lane`.
        self.writers.load(Ordering::Acquire)
    }

    /// Whether any object waits in the bin that its writers have in common.
    #[inline(always)]
    pub(in crate::hp) fn has_common_objects(&self) -> bool {
        self.common.len() > 0
    }

    /// The `X` of seat `index`, if it has one.
    #[inline]
    pub fn extra_of(&self, index: usize) -> Option<&X> {
        self.lanes.get(index).map(|lane| &lane.extra)
    }

    /// [`writer`](Self::writer), for one that may never need a lane.
    #[inline(always)]
    pub fn visitor<'a>(&'a self, me: &'a Thread) -> Writer<'a, I, X> {
        Writer { list: self, me, lane: self.lanes.find(me) }
    }

    /// Passes each `X` to `visit`, with its seat's number.
    #[inline]
    pub fn for_each_extra(&self, mut visit: impl FnMut(usize, &X)) {
        self.lanes.for_each(|seat, lane| visit(seat, &lane.extra));
    }

    /// How many objects wait, in one step for each writer that has any.
    pub fn waiting(&self) -> usize {
        let mut waiting = self.common.len();
        self.lanes.for_each_awake(|lane| {
            waiting += lane.len();
            lane.is_awake()
        });
        waiting
    }

    /// Frees every object, protected or not, and forgets every writer.
    pub fn reset(&mut self) {
        self.seize(None).into_iter().for_each(|mut bin| bin.with(|bin| bin.resign(&self.quota)));
        (self.lanes, self.writers) = (PerThread::new(), AtomicUsize::new(0));
    }

    fn scopes(&self) -> [Scope; 2] {
        let own = Scope::List(std::ptr::from_ref(self).addr());
        [own, if self.kind.shared { Scope::Shared } else { own }]
    }
}

/// One thread's way into a [`List`].
#[expect(missing_debug_implementations, reason = "not public API")]
pub struct Writer<'a, I: Item, X> {
    list: &'a List<I, X>,
    me: &'a Thread,
    /// The lane of `me`'s seat, if it had one when this was made.
    lane: Option<&'a Lane<I, X>>,
}
