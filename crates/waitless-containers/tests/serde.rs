//! The `serde` feature, in a format that writes each length before the items.
#![cfg(feature = "serde")]

use std::collections::BTreeMap;

use postcard::{from_bytes, take_from_bytes, to_allocvec};
use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::{Deserialize, Serialize, Serializer};
use waitless_containers::{HashMap, HashSet, InsertOnlyMap};

#[test]
fn the_format_is_that_of_the_standard_collections() {
    let model: BTreeMap<u32, String> = (0..300).map(|n| (n, n.to_string())).collect();
    let map: HashMap<u32, String> = from_bytes(&to_allocvec(&model).unwrap()).unwrap();
    let map: InsertOnlyMap<u32, String> = from_bytes(&to_allocvec(&map).unwrap()).unwrap();
    assert_eq!(from_bytes(&to_allocvec(&map).unwrap()), Ok(model));
    let set: HashSet<u8> = from_bytes(&[3, 7, 7, 7]).unwrap();
    assert_eq!(to_allocvec(&set).unwrap(), [1, 7]);
}

#[test]
fn the_length_is_right_when_the_collection_changes_midway() {
    /// Changes the collections when it is serialized.
    #[derive(PartialEq, Eq, Hash)]
    struct Meddler(u32);
    thread_local! {
        static MAP: HashMap<Meddler, ()> = (0..100).map(|n| (Meddler(n), ())).collect();
        static SET: HashSet<Meddler> = (0..100).map(Meddler).collect();
        static GROWING: InsertOnlyMap<Meddler, ()> = (0..100).map(|n| (Meddler(n), ())).collect();
    }
    impl Serialize for Meddler {
        fn serialize<O: Serializer>(&self, output: O) -> Result<O::Ok, O::Error> {
            MAP.with(HashMap::clear);
            SET.with(|set| set.insert(Meddler(self.0 + 100)));
            GROWING.with(|map| *map.get_or_insert_with(Meddler(self.0 + 100), || ()));
            self.0.serialize(output)
        }
    }
    let check = |bytes: Vec<u8>| {
        let (keys, rest): (Vec<u32>, _) = take_from_bytes(&bytes).unwrap();
        assert!(rest.is_empty() && (0..100).all(|key| keys.contains(&key)));
    };
    check(MAP.with(to_allocvec).unwrap());
    check(GROWING.with(to_allocvec).unwrap());
    check(SET.with(to_allocvec).unwrap());
}

#[test]
fn the_length_is_right_while_another_thread_writes() {
    let map: HashMap<u32, u32> = (0..100).map(|n| (n, n)).collect();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for _ in 0..30 {
                (&map).extend((100..1000).map(|n| (n, n)));
                map.retain(|&key, _| key < 100);
            }
        });
        while !writer.is_finished() {
            let bytes = to_allocvec(&map).unwrap();
            let (copy, rest): (BTreeMap<u32, u32>, _) = take_from_bytes(&bytes).unwrap();
            assert!(rest.is_empty() && (0..100).all(|key| copy[&key] == key));
        }
    });
    assert!(map.try_remove(&0).is_ok(), "serializing left an accessor behind");
}

#[test]
fn a_declared_length_is_not_trusted() {
    struct Liar<T>(Option<T>);
    impl<T> Iterator for Liar<T> {
        type Item = T;

        fn next(&mut self) -> Option<T> {
            self.0.take()
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            (1 << 31, Some(1 << 31))
        }
    }
    let entries = || MapDeserializer::<_, Error>::new(Liar(Some((1_u8, 2_u8))));
    let map = HashMap::<u8, u8>::deserialize(entries()).unwrap();
    assert!(map.len() == 1 && map.capacity() < 100);
    assert_eq!(InsertOnlyMap::deserialize(entries()), Ok(InsertOnlyMap::from([(1_u8, 2_u8)])));
    let set = HashSet::<u8>::deserialize(SeqDeserializer::<_, Error>::new(Liar(Some(1_u8))));
    assert!(set.is_ok_and(|set| set.len() == 1 && set.capacity() < 100));
    assert!(from_bytes::<HashMap<u8, u8>>(&[0xff, 0xff, 0xff, 0x7f, 1, 2]).is_err());
}
