//! The array on real threads.
#![cfg(not(waitless_loom))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use waitless_containers::dynamic_array::Growth;
use waitless_containers::{Arena, DynamicArray};

#[test]
fn behaves_as_a_vec_under_every_growth() {
    let arena = Arena::new();
    for factor in [1.01, 1.25, 1.5, 2.0, 4.0] {
        for size in [0, 1, 5, 1000] {
            let array = DynamicArray::with_growth_in(Growth::new(size, factor).unwrap(), &arena);
            assert_eq!((array.last(), array.get(0), array.is_empty()), (None, None, true));
            let mut addresses = Vec::new();
            for n in 0..5000 {
                assert_eq!((array.push(n), array.last(), array.get(n + 1)), (n, Some(&n), None));
                addresses.push(std::ptr::from_ref(&array[n]));
            }
            assert!(array.iter().copied().eq(0..5000));
            assert!(array.iter().map(std::ptr::from_ref).eq(addresses), "elements never move");
            assert_eq!(
                (array.len(), array.get(usize::MAX), array.get(1 << 29)),
                (5000, None, None)
            );
            assert_eq!(array.clone(), array);
        }
    }
}

#[test]
fn concurrent_pushes_keep_their_indices_and_their_order() {
    let array = DynamicArray::new();
    thread::scope(|scope| {
        for id in 0..4 {
            let array = &array;
            scope.spawn(move || {
                for n in 0..30_000 {
                    let index = array.push((id, n, Box::new(n)));
                    assert_eq!((array[index].0, array[index].1), (id, n));
                    assert!(array.get(index / 2).is_none_or(|other| other.1 == *other.2));
                }
            });
        }
    });
    for id in 0..4 {
        assert!(
            array.iter().filter(|element| element.0 == id).map(|element| element.1).eq(0..30_000)
        );
    }
}

#[test]
fn an_empty_array_is_small_and_allocates_nothing() {
    static IN_A_STATIC: DynamicArray<u64> = DynamicArray::new();
    let arena = Arena::new();
    let array = DynamicArray::<[u64; 100], _>::new_in(&arena);
    assert!(size_of_val(&array) <= 64 && size_of_val(&IN_A_STATIC) <= 64);
    assert_eq!((array.iter().count(), arena.capacity()), (0, 0));
}

#[test]
fn elements_may_be_empty_or_over_aligned() {
    #[repr(align(4096))]
    struct Page(usize);
    let (units, pages) = (DynamicArray::new(), DynamicArray::new());
    for n in 0..700 {
        assert_eq!((units.push(()), pages.push(Page(n))), (n, n));
    }
    assert_eq!(units.iter().count(), 700);
    assert!(pages.iter().all(|page| std::ptr::from_ref(page).is_aligned()));
    assert!(pages.iter().map(|page| page.0).eq(0..700));
}

#[test]
fn copying_reports_the_length_needed() {
    let array: DynamicArray<_> = (1..=3).collect();
    let mut roomy = [0; 4];
    assert_eq!((array.copy_to_slice(&mut []), array.copy_to_slice(&mut roomy)), (3, 3));
    assert_eq!((roomy, format!("{array:?}")), ([1, 2, 3, 0], "[1, 2, 3]".into()));
}

#[test]
fn every_element_is_dropped_once_even_past_a_panic() {
    struct Element(#[expect(dead_code)] Arc<()>, bool);
    impl Drop for Element {
        fn drop(&mut self) {
            assert!(!self.1, "planted");
        }
    }
    let (token, arena) = (Arc::new(()), Arena::new());
    let mut array = DynamicArray::new_in(&arena);
    array.extend((0..2000).map(|n| Element(token.clone(), n == 1500)));
    let mut rest = array.into_iter();
    assert_eq!(rest.by_ref().take(700).count(), 700);
    assert_eq!(Arc::strong_count(&token), 1301);
    assert!(catch_unwind(AssertUnwindSafe(|| drop(rest))).is_err());
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn get_finds_settled_elements_of_any_layout_where_iteration_does() {
    #[derive(PartialEq)]
    #[repr(align(128))]
    struct Aligned<T>(T);
    fn check<T: PartialEq>(value: impl Fn(usize) -> T) {
        for factor in [1.125, 2.0, 4.0] {
            let array = DynamicArray::with_growth(Growth::new(1, factor).unwrap());
            (0..3000).for_each(|n| assert_eq!(array.push(value(n)), n));
            for (n, element) in array.iter().enumerate() {
                assert!(std::ptr::eq(&array[n], element) && *element == value(n));
            }
        }
    }
    check(|_| ());
    check(|_| Aligned(()));
    check(|n| [n as u8; 3]);
    check(|n| n as u16);
    check(|n| n as u128);
    check(Aligned);
}
