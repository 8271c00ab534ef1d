//! The default hasher: inputs that differ only in their lengths, order or padding must not collide.
#![cfg(not(waitless_loom))]

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};

use waitless_containers::RandomState;

/// Asserts that `values`, which all differ, get different hashes. By chance alone, 100,000 values
/// would fail once in a billion runs.
#[track_caller]
fn assert_distinct<T: Hash>(values: &[T]) {
    for _ in 0..3 {
        let state = RandomState::new();
        let hashes: BTreeSet<u64> = values.iter().map(|value| state.hash_one(value)).collect();
        assert_eq!(hashes.len(), values.len());
    }
}

/// Every list of up to `most` items from `alphabet`.
fn lists<T: Clone>(alphabet: &[T], most: usize) -> Vec<Vec<T>> {
    let (mut all, mut longest) = (vec![Vec::new()], 0..1);
    for _ in 0..most {
        for at in longest.clone() {
            for item in alphabet {
                all.push(all[at].iter().chain([item]).cloned().collect());
            }
        }
        longest = longest.end..all.len();
    }
    all
}

#[test]
fn lists_of_strings_that_differ_only_in_length() {
    assert_distinct(&lists(&["", "\0"], 14));
    // Each pair is read as the same two words.
    for (byte, short, long) in [("a", 1, 2), ("a", 4, 5), ("a", 8, 9), ("\0", 0, 16), ("a", 17, 18)]
    {
        assert_distinct(&lists(&[&*byte.repeat(short), &*byte.repeat(long)], 11));
    }
    let zeros = [0, 1, 2, 3, 4, 8, 16, 17, 32, 64, 65, 128, 129].map(|len| vec![0_u8; len]);
    assert_distinct(&lists(&zeros.each_ref(), 3));
}

#[test]
fn calls_that_differ_only_in_order_or_width() {
    #[derive(Clone, Copy)]
    enum Call {
        Bytes(usize),
        Wide,
        Narrow(u8),
    }
    /// Makes its calls with no length or discriminant between them.
    struct Calls(Vec<Call>);
    impl Hash for Calls {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.iter().for_each(|call| match *call {
                Call::Bytes(len) => state.write(&[0; 17][..len]),
                Call::Wide => state.write_u128(2),
                Call::Narrow(number) => state.write_u8(number),
            });
        }
    }
    use Call::{Bytes, Narrow, Wide};
    let calls = [Bytes(0), Bytes(1), Bytes(16), Bytes(17), Wide, Narrow(0), Narrow(1)];
    assert_distinct(&Vec::from_iter(lists(&calls, 5).into_iter().map(Calls)));
    assert_distinct(&Vec::from_iter((0..100).map(|len| Calls(vec![Narrow(0); len]))));
}

#[test]
fn every_byte_and_the_length_of_a_slice_count() {
    let mut slices = Vec::new();
    for len in 0..200 {
        slices.push(vec![0_u8; len]);
        for (at, byte) in (0..len).flat_map(|at| [(at, 1), (at, 0x80)]) {
            let mut slice = vec![0; len];
            slice[at] = byte;
            slices.push(slice);
        }
    }
    assert_distinct(&slices);
}

#[test]
fn the_blocks_of_a_long_slice_cannot_trade_places() {
    let blocks = lists(&[[0_u8; 16], [1; 16]], 13);
    assert_distinct(&Vec::from_iter(blocks.iter().map(|blocks| blocks.as_flattened())));
}

#[test]
fn nested_integers_keep_their_shape() {
    assert_distinct(&lists(&[None, Some(0_u8), Some(1)], 8));
    assert_distinct(&lists(&[(0_u8, 0_u128), (1, 0), (0, 1), (0, 1 << 64)], 6));
    assert_distinct(&lists(&[&[][..], &[0_u32], &[0, 0]], 8));
}

#[test]
fn runs_of_integers_spread_over_both_ends_of_the_hash() {
    for (input_shift, output_shift) in [(0, 0), (0, 56), (24, 0), (24, 56), (48, 0), (48, 56)] {
        let buckets = |_| {
            let state = RandomState::new();
            let bucket =
                |number: u64| (state.hash_one(number << input_shift) >> output_shift) as u8;
            (0..4096).map(bucket).collect::<BTreeSet<u8>>().len()
        };
        // One multiplication spreads a run badly under a rare key, so this takes the median.
        let mut used: Vec<usize> = (0..15).map(buckets).collect();
        used.sort_unstable();
        assert!(used[7] >= 250, "shifts {input_shift} and {output_shift}: {used:?}");
    }
}

#[test]
fn a_clone_agrees_and_a_new_state_does_not() {
    let state = RandomState::new();
    assert_eq!(state.hash_one("key"), state.clone().hash_one("key"));
    assert_ne!(state.hash_one("key"), RandomState::new().hash_one("key"));
    assert_eq!(format!("{state:?}"), "RandomState { .. }");
}
