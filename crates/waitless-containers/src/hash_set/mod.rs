//! A wait-free hash set.

mod build;
mod iter;
#[cfg(feature = "rayon")]
mod rayon;
#[cfg(feature = "serde")]
mod serde;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use equivalent::Equivalent;

pub use self::iter::{IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use self::rayon::ParIter;
use crate::collection::{fill_traits, like_key};
use crate::hash_map::Mapped;
use crate::{CapacityError, HashMap, RandomState, hash_map};

/// A hash set in which no thread ever waits for another, or is starved by one.
///
/// It is a [`HashMap`] without values, and treats memory and panics as that does.
///
/// # Progress
///
/// The operations on one item are linearizable and wait-free, within the map's bounds. Constructors
/// are not wait-free.
///
/// # Examples
///
/// ```
/// let seen = waitless_containers::HashSet::new();
/// assert!(seen.insert(String::from("ada")));
/// assert!(!seen.insert(String::from("ada")));
/// assert!(seen.contains("ada") && seen.remove("ada") && seen.is_empty());
/// ```
pub struct HashSet<T, S = RandomState> {
    map: HashMap<T, (), S>,
}

/// An item of a [`HashSet`]. Like a map's [`Ref`](hash_map::Ref), it stays valid after the item is
/// removed, and holds up nothing else. Everything here is wait-free.
pub struct Ref<'a, T>(hash_map::Ref<'a, T, ()>);

impl<'a, T> Ref<'a, T> {
    /// Another `Ref` to the same item. It is not a method, so `item.clone()` clones the item.
    #[expect(clippy::should_implement_trait, reason = "the trait would hide that of `T`")]
    pub fn clone(this: &Self) -> Self {
        Self(hash_map::Ref::clone(&this.0))
    }

    /// Narrows it to a part of the item.
    pub fn map<U: ?Sized>(this: Self, part: impl FnOnce(&T) -> &U) -> Mapped<'a, U> {
        Self::try_map(this, |item| Some(part(item)))
            .unwrap_or_else(|_| unreachable!("there is a part"))
    }

    /// Narrows it, if the item has such a part.
    ///
    /// # Errors
    ///
    /// If `part` gives `None`: the `Ref` comes back.
    pub fn try_map<U: ?Sized>(
        this: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Mapped<'a, U>, Self> {
        hash_map::Ref::narrow(this.0, |item, ()| part(item)).map_err(Self)
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.key()
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

like_key!(Ref<T> => T);

impl<T, S> HashSet<T, S> {
    /// The number of items. It counts every item that is present throughout the call, as
    /// [`HashMap::len`] does. Wait-free, in one step for each thread.
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// How many items fit before the table next grows. Lock-free.
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// Makes room for `additional` more items, as [`HashMap::reserve`] does. Wait-free, in steps that
    /// grow with the table.
    ///
    /// # Panics
    ///
    /// Where [`try_reserve`](Self::try_reserve) gives an error.
    #[track_caller]
    pub fn reserve(&self, additional: usize) {
        self.map.reserve(additional);
    }

    /// [`reserve`](Self::reserve), for a caller that can do without the room.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::try_reserve`].
    pub fn try_reserve(&self, additional: usize) -> Result<(), CapacityError> {
        self.map.try_reserve(additional)
    }

    /// Gives back all spare room, as [`HashMap::shrink_to_fit`] does. Wait-free, in steps that grow
    /// with the table.
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }

    /// The hasher. Wait-free.
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// The items, in no particular order. One that is present throughout is seen exactly once, and
    /// none twice. Wait-free for each line of the table that it passes.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self.map.iter())
    }

    /// Drops removed items now, as [`HashMap::reclaim`] does. Wait-free, in a few steps for each.
    pub fn reclaim(&self) {
        self.map.reclaim();
    }
}

impl<T: Hash + Eq, S: BuildHasher> HashSet<T, S> {
    /// Whether `item` is present. Wait-free.
    #[inline]
    pub fn contains<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> bool {
        self.map.contains_key(item)
    }

    /// The stored item that equals `item`. Wait-free.
    #[inline]
    pub fn get<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> Option<Ref<'_, T>> {
        self.map.get(item).map(Ref)
    }

    /// The stored items that equal `items`, in the same order, fetched as by [`HashMap::get_many`].
    /// Each lookup is wait-free, and takes effect on its own.
    #[inline]
    pub fn get_many<'k, Q: Hash + Equivalent<T> + ?Sized + 'k>(
        &self,
        items: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<Ref<'_, T>>> {
        self.map.get_many(items).map(|found| found.map(Ref))
    }

    /// Adds `item` unless an equal one is present, and returns whether it did. Wait-free.
    #[inline]
    pub fn insert(&self, item: T) -> bool {
        self.map.try_insert(item, ()).is_ok()
    }

    /// The stored item that equals `item`, which is added if there is none. Racing callers all get
    /// the one winner. Wait-free.
    #[inline]
    pub fn get_or_insert(&self, item: T) -> Ref<'_, T> {
        Ref(self.map.get_or_insert_with(item, || ()))
    }

    /// [`get_or_insert`](Self::get_or_insert), which makes an owned item only if there is none.
    /// Wait-free.
    #[inline]
    pub fn get_or_insert_borrowed<Q>(&self, item: &Q) -> Ref<'_, T>
    where
        Q: Hash + Equivalent<T> + ToOwned<Owned: Into<T>> + ?Sized,
    {
        Ref(self.map.get_or_insert_borrowed(item, || ()))
    }

    /// Adds `item`, and returns the equal one that it replaces. Wait-free.
    pub fn replace(&self, item: T) -> Option<Ref<'_, T>> {
        self.map.insert(item, ()).map(Ref)
    }

    /// Removes `item`, and returns whether it was present. Wait-free.
    #[inline]
    pub fn remove<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> bool {
        self.take(item).is_some()
    }

    /// Removes the item that equals `item`, and returns it. Wait-free.
    #[inline]
    pub fn take<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> Option<Ref<'_, T>> {
        self.map.remove(item).map(Ref)
    }

    /// Removes the item that equals `item` if `condition` holds for it, atomically, and returns it.
    /// Lock-free: `condition` runs again whenever another writer gets in first.
    pub fn remove_if<Q>(
        &self,
        item: &Q,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Option<Ref<'_, T>>
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.map.remove_if(item, |item, ()| condition(item)).map(Ref)
    }

    /// Removes the items that `keep` rejects, one at a time. Lock-free.
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.map.retain(|item, ()| keep(item));
    }

    /// Removes every item that is present throughout the call. Wait-free for each item.
    pub fn clear(&self) {
        self.map.clear();
    }

    /// Whether `other` contains each item that an iteration sees. Wait-free for each item.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.iter().all(|item| other.contains(&*item))
    }

    /// Whether `other` [is a subset](Self::is_subset) of this set. Wait-free for each item.
    pub fn is_superset(&self, other: &Self) -> bool {
        other.is_subset(self)
    }

    /// Whether the larger set lacks each item that an iteration of the smaller sees. Wait-free for
    /// each item.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        let (few, many) = if self.len() <= other.len() { (self, other) } else { (other, self) };
        !few.iter().any(|item| many.contains(&*item))
    }

    fn put(&self, item: T) {
        self.insert(item);
    }
}

fill_traits!(HashSet<T>, T, "Of equal items, the first stays.");

/// Wait-free for each item.
impl<'a, T: Copy + Hash + Eq, S: BuildHasher> Extend<&'a T> for HashSet<T, S> {
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, items: I) {
        self.extend(items.into_iter().copied());
    }
}

/// Shows what one iteration sees, with its guarantee.
impl<T: fmt::Debug, S> fmt::Debug for HashSet<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

/// Copies the settings, and what one iteration sees. Wait-free for each item.
impl<T: Clone + Hash + Eq, S: Clone + BuildHasher> Clone for HashSet<T, S> {
    fn clone(&self) -> Self {
        Self { map: self.map.clone() }
    }
}

/// Wait-free for each item. It is no snapshot: an item that comes or goes during the comparison may
/// be seen in either state.
impl<T: Hash + Eq, S: BuildHasher> PartialEq for HashSet<T, S> {
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<T: Hash + Eq, S: BuildHasher> Eq for HashSet<T, S> {}
