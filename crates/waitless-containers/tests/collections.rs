//! The standard traits of both maps and the set.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};

use waitless_containers::{Equivalent, HashMap, HashSet, InsertOnlyMap};
use waitless_testkit::Drops;

/// Finds a `(String, u8)` without building one.
struct Borrowed(&'static str, u8);

impl Hash for Borrowed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0, self.1).hash(state);
    }
}

impl Equivalent<(String, u8)> for Borrowed {
    fn equivalent(&self, key: &(String, u8)) -> bool {
        self.0 == key.0 && self.1 == key.1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(align(512))]
struct Aligned<T>(T);

macro_rules! map_tests {
    ($module:ident, $map:ident, $duplicate:literal) => {
        mod $module {
            use super::*;

            #[test]
            fn it_is_built_compared_and_shown() {
                let mut map: $map<u32, u32> = (0..500).map(|n| (n, n)).collect();
                let copy = map.clone();
                assert_eq!(map, copy);
                (&map).extend([(500, 0)]);
                assert_ne!(map, copy);
                assert_ne!(copy, map);
                map.extend([(501, 0)]);
                map.extend([(&502, &0)]);
                assert_eq!((map.len(), copy.len()), (503, 500));
                assert_ne!($map::from([(1, 1)]), $map::from([(1, 2)]));
                assert_ne!($map::from([(1, 1)]), $map::from([(2, 1)]));
                assert_eq!($map::<u8, u8>::default(), $map::new());
                assert_eq!(format!("{:?}", $map::from([(1, "first"), (1, "last")])), $duplicate);
            }

            #[test]
            fn a_half_used_into_iter_drops_the_rest() {
                let drops = Drops::new();
                let mut entries =
                    $map::<_, _>::from_iter((0..99).map(|n| (n, drops.track(n)))).into_iter();
                assert!(entries.by_ref().take(40).all(|(key, value)| key == *value));
                assert_eq!((entries.len(), drops.live()), (59, 59));
                drop(entries);
                drops.assert_all_dropped();
            }

            #[test]
            fn it_is_searched_by_equivalence() {
                let map = $map::from([((String::from("a"), 1), ())]);
                assert!(
                    map.contains_key(&Borrowed("a", 1)) && !map.contains_key(&Borrowed("a", 2))
                );
            }

            #[test]
            fn any_size_and_alignment_works() {
                fn check<K: Copy + Hash + Eq, V: Copy + PartialEq>(entries: &[(K, V)]) {
                    let map: $map<K, V> = entries.iter().copied().collect();
                    for (key, value) in entries {
                        assert!(map.get(key).is_some_and(|found| *found == *value));
                    }
                    assert!(map.keys().all(|key| std::ptr::from_ref::<K>(&key).is_aligned()));
                    assert!(map.values().all(|value| std::ptr::from_ref::<V>(&value).is_aligned()));
                    assert_eq!(
                        map.clone().into_iter().filter(|it| entries.contains(it)).count(),
                        entries.len()
                    );
                }
                check(&[((), ())]);
                check(&[(Aligned(()), Aligned(()))]);
                check(&Vec::from_iter((0..50_u8).map(|n| (Aligned(n), n))));
                check(&Vec::from_iter((0..50_u8).map(|n| (n, Aligned(n)))));
                check(&Vec::from_iter((0..20_u8).map(|n| ([n; 5000], [n; 20_000]))));
            }
        }
    };
}

map_tests!(hash_map, HashMap, r#"{1: "last"}"#);
map_tests!(insert_only_map, InsertOnlyMap, r#"{1: "first"}"#);

#[test]
fn guards_compare_and_display_as_their_targets() {
    let map = HashMap::from([("b", 1), ("a", 1), ("c", 2)]);
    assert_eq!(map.get("z"), None);
    assert_eq!(map.get("a"), map.get("b"));
    assert_ne!(map.access("a"), map.access("c"));
    assert_eq!(map.get("c").unwrap(), 2);
    assert_eq!(format!("{:>3}", map.access("c").unwrap()), "  2");
    assert_eq!(Vec::from_iter(BTreeSet::from_iter(map.keys())), ["a", "b", "c"]);
}

#[test]
fn a_set_agrees_with_a_model() {
    let mut rng = waitless_testkit::Rng::with_seed(waitless_testkit::seed());
    let (set, mut model) = (HashSet::builder().expansion_rate(2).build(), BTreeSet::new());
    for _ in 0..5000 {
        let item = rng.u32(..300);
        match rng.u8(..6) {
            0 => assert_eq!(set.insert(item), model.insert(item)),
            1 => assert_eq!(set.remove(&item), model.remove(&item)),
            2 => assert_eq!(set.take(&item).map(|it| *it), model.take(&item)),
            3 => assert_eq!(set.replace(item).map(|it| *it), model.replace(item)),
            4 => assert_eq!(set.get(&item).as_deref(), model.get(&item)),
            _ => assert_eq!(set.contains(&item), model.contains(&item)),
        }
    }
    set.retain(|item| item % 2 == 0);
    model.retain(|item| item % 2 == 0);
    assert_eq!(set.iter().map(|item| *item).collect::<BTreeSet<_>>(), model);
    let copy = set.clone();
    set.clear();
    assert!(set.is_empty() && set != copy);
    assert_eq!(BTreeSet::from_iter(copy), model);
}

#[test]
fn sets_relate_and_keep_their_first_item() {
    let (one, mut more) = (HashSet::from([1, 1]), HashSet::default());
    assert!(one.is_disjoint(&more));
    more.extend(&[1, 2]);
    assert!(one.is_subset(&more) && more.is_superset(&one));
    assert!(!more.is_subset(&one) && !more.is_disjoint(&one));
    assert_eq!(format!("{one:?}"), "{1}");
    assert!(HashSet::<u8>::builder().capacity(usize::MAX).try_build().is_err());

    let names = HashSet::new();
    let first = names.get_or_insert(String::from("ada"));
    assert!(!names.insert(String::from("ada")));
    assert_eq!(names.get_or_insert(String::from("ada")).as_ptr(), first.as_ptr());
}
