//! Serializing a map that other threads may be writing.

use super::{Accessor, HashMap};
use crate::collection::Pair;

impl<K, V, S> HashMap<K, V, S> {
    /// The entries, for holding all at once. As `Ref`s they would need a hazard slot each, and every
    /// later reclamation in the process would have to scan those slots.
    pub(crate) fn accessors(&self) -> impl Iterator<Item = Accessor<'_, K, V>> {
        self.iter().map(|entry| Accessor::new(entry.held.count()))
    }
}

impl<K, V> Pair<K, V> for Accessor<'_, K, V> {
    fn pair(&self) -> (&K, &V) {
        (self.key(), self.value())
    }
}

crate::collection::serde::map_traits!(
    HashMap,
    accessors,
    "Wait-free for each entry. It holds an [`Accessor`] on each until that one is written, so \
     [`try_remove`](HashMap::try_remove) may find it in use."
);
