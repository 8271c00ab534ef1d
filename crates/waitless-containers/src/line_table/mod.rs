//! The core of `HashMap`: hashes in, protected entries out. `docs/hash-map.md` explains it.
//!
//! A table is an array of cache lines. A line steers a hash to one of its seven slots, and a slot is one
//! word: nothing, an entry, or an immutable group of entries. So every change takes effect at one exchange
//! on one word, and a slot whose keys have gone can be given to others. A table is replaced a line at a
//! time, and an operation that keeps losing becomes a request that its rivals carry out.
//!
//! Read the folders in this order: [`layout`], [`entries`], [`keyed`], [`resize`], [`helping`], [`whole`].

mod entries;
mod helping;
mod keyed;
mod layout;
mod resize;
mod whole;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use waitless_reclaim::hp::parts::{List, Writer};
use waitless_reclaim::hp::{self, Retired};
use waitless_reclaim::progress::Announcements;
use waitless_reclaim::sync::{AtomicPtr, AtomicUsize};
use waitless_reclaim::thread::Thread;

use self::entries::entry::Entry;
use self::entries::garbage::Rare;
pub(crate) use self::entries::held::{Counted, Held, Lent};
pub(crate) use self::helping::request::Refusal;
pub(crate) use self::keyed::exclusive::WalkMut;
pub(crate) use self::keyed::modify::{Decision, Written};
pub(crate) use self::layout::hash::ShortHash;
use self::layout::table::Table;
use self::resize::census::Census;
use self::resize::tally::Tally;
pub(crate) use self::whole::drain::Drain;
#[cfg(feature = "rayon")]
pub(crate) use self::whole::scout::Route;
pub(crate) use self::whole::walk::Walk;
use crate::builder::CapacityError;

/// One thread's way into a map: its garbage, and its tally.
pub(crate) struct Author<'a, K, V> {
    me: &'a Thread,
    list: Writer<'a, Entry<K, V>, Tally>,
}

impl<'a, K, V> Author<'a, K, V> {
    #[inline(always)]
    fn tally(&self) -> &'a Tally {
        self.list.extra()
    }
}

/// The fields keep their order: announcing writes `requests`, so that lies far from what lookups read.
#[repr(C)]
pub(crate) struct RawMap<K, V> {
    requests: Announcements<Self>,
    /// How many operations have posted a notice; see [`keyed::access`].
    notices: AtomicUsize,
    /// Its highest bit is the number of lines that the map keeps, however empty it is.
    reserved: AtomicUsize,
    census: AtomicPtr<Census>,
    /// See [`entries::garbage`] for these three.
    rare: Rare,
    groups: List<Retired>,
    entries: List<Entry<K, V>, Tally>,
    /// A table grows by this many bits.
    rate: u8,
    /// The hard limit that `entries` was made with, or `u32::MAX`, which no map could reach.
    garbage_limit: u32,
    /// Makes each map order its keys differently, even under one hasher. Without it, copying one map
    /// into another would pile the first keys into one line.
    seed: u64,
    /// The oldest table that is still in use, or null before the first insertion.
    root: AtomicPtr<Table>,
    /// Owned, and invariant: a shared map takes keys and values in.
    owns: PhantomData<std::cell::UnsafeCell<(K, V)>>,
}

// SAFETY: a shared map lends keys and values to every thread (`Sync`), and any thread may drop them
// (`Send`).
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for RawMap<K, V> {}

/// A panic in the user's code leaves every operation either done or not begun.
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for RawMap<K, V> {}
impl<K: UnwindSafe, V: UnwindSafe> UnwindSafe for RawMap<K, V> {}

impl<K, V> RawMap<K, V> {
    /// A map that holds `capacity` entries without growing, and keeps that room.
    pub(crate) fn new(
        capacity: usize,
        rate: u8,
        garbage_limit: usize,
    ) -> Result<Self, CapacityError> {
        hp::is_asymmetric();
        let refused = CapacityError::new(capacity);
        let least_bits = resize::size::bits_for(capacity).ok_or(refused)?;
        let root = if capacity == 0 {
            std::ptr::null_mut()
        } else {
            Table::filled(least_bits).ok_or(refused)?
        };
        Ok(Self {
            root: AtomicPtr::new(root),
            seed: crate::hasher::seed(),
            rate,
            reserved: AtomicUsize::new(1 << least_bits),
            notices: AtomicUsize::new(0),
            requests: Announcements::new(),
            garbage_limit: garbage_limit.try_into().unwrap_or(u32::MAX),
            entries: List::new(garbage_limit),
            groups: List::new(usize::MAX),
            rare: Rare::default(),
            census: AtomicPtr::default(),
            owns: PhantomData,
        })
    }

    /// The bits of a key's hash that the map uses. The product also spreads a weak hash.
    #[inline(always)]
    pub(crate) fn mix(&self, hash: u64) -> ShortHash {
        let product = u128::from(hash ^ self.seed) * 0x9e37_79b9_7f4a_7c15;
        ShortHash::from_top(product as u64 ^ (product >> 64) as u64)
    }

    pub(crate) fn rate(&self) -> u8 {
        self.rate
    }

    pub(crate) fn garbage_limit(&self) -> usize {
        if self.garbage_limit == u32::MAX { usize::MAX } else { self.garbage_limit as usize }
    }
}
