//! A set as a sequence.

use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::HashSet;
use crate::collection::serde::SeqVisitor;

/// Writes what one iteration sees. It gathers the items first, two words each, so the length that it
/// declares is right while other threads write. Wait-free for each item.
impl<T: Serialize, S> Serialize for HashSet<T, S> {
    fn serialize<O: Serializer>(&self, output: O) -> Result<O::Ok, O::Error> {
        let items: Vec<_> = self.map.iter().collect();
        output.collect_seq(items.iter().map(|item| item.key()))
    }
}

/// Grows with the items that really arrive, whatever length the input declares.
impl<'de, T, S> Deserialize<'de> for HashSet<T, S>
where
    T: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_seq(SeqVisitor::<Self, T>(PhantomData))
    }
}
