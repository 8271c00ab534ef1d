//! What the collections' `Serialize` and `Deserialize` share.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{MapAccess, SeqAccess, Visitor};

/// Fills a `C` from a map. It reserves nothing, since the input may lie about its length.
pub(crate) struct MapVisitor<C, K, V>(pub(crate) PhantomData<(C, K, V)>);

impl<'de, C, K, V> Visitor<'de> for MapVisitor<C, K, V>
where
    C: Default + Extend<(K, V)>,
    K: Deserialize<'de>,
    V: Deserialize<'de>,
{
    type Value = C;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<C, A::Error> {
        fill(|| input.next_entry())
    }
}

/// Like [`MapVisitor`], from a sequence.
pub(crate) struct SeqVisitor<C, T>(pub(crate) PhantomData<(C, T)>);

impl<'de, C: Default + Extend<T>, T: Deserialize<'de>> Visitor<'de> for SeqVisitor<C, T> {
    type Value = C;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<C, A::Error> {
        fill(|| input.next_element())
    }
}

fn fill<C: Default + Extend<T>, T, E>(
    mut next: impl FnMut() -> Result<Option<T>, E>,
) -> Result<C, E> {
    let mut collection = C::default();
    while let Some(item) = next()? {
        collection.extend([item]);
    }
    Ok(collection)
}

/// Both traits for a map.
macro_rules! map_traits {
    ($name:ident, $progress:literal) => {
        const _: () = {
            use std::hash::{BuildHasher, Hash};

            use ::serde::ser::SerializeMap;
            use ::serde::{Deserialize, Deserializer, Serialize, Serializer};
            use $crate::collection::Pair;
            use $crate::collection::serde::MapVisitor;

            /// Writes what one iteration sees. It gathers the entries first, a word or two each, so
            /// the length that it declares is right while other threads write.
            ///
            #[doc = $progress]
            impl<K: Serialize, V: Serialize, S> Serialize for $name<K, V, S> {
                fn serialize<O: Serializer>(&self, output: O) -> Result<O::Ok, O::Error> {
                    let entries: Vec<_> = self.iter().collect();
                    let mut map = output.serialize_map(Some(entries.len()))?;
                    for entry in entries {
                        let (key, value) = entry.pair();
                        map.serialize_entry(key, value)?;
                    }
                    map.end()
                }
            }

            /// Grows with the entries that really arrive, whatever length the input declares. Equal
            /// keys are treated as by [`Extend`].
            impl<'de, K, V, S> Deserialize<'de> for $name<K, V, S>
            where
                K: Deserialize<'de> + Hash + Eq,
                V: Deserialize<'de>,
                S: BuildHasher + Default,
            {
                fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                    input.deserialize_map(MapVisitor::<Self, K, V>(std::marker::PhantomData))
                }
            }
        };
    };
}

pub(crate) use map_traits;
