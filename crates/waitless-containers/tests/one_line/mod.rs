//! Keys that all fall in one line of a small table, with fingerprints of the test's choosing.

use waitless_containers::HashMap;

use crate::common::Masked;

/// The `nth` key with `fingerprint`, in line 0 of a table of up to 16 lines. It repeats the map's
/// mixing, whose seed is zero under test, and [`check`] tells if the two have come apart.
pub(crate) fn key(fingerprint: u8, nth: usize) -> u64 {
    let fits = |&key: &u64| {
        let product = u128::from(key) * 0x9e37_79b9_7f4a_7c15;
        let mixed = product as u64 ^ (product >> 64) as u64;
        mixed >> 56 == u64::from(fingerprint) && (mixed >> 31).is_multiple_of(16)
    };
    (0..).filter(fits).nth(nth).unwrap()
}

/// Keys of one fingerprint share a slot, and another fingerprint gets another slot of that line.
pub(crate) fn check() {
    let map = HashMap::with_capacity_and_hasher(8, Masked(u64::MAX));
    let keys = [key(1, 0), key(1, 1), key(2, 0)];
    keys.iter().for_each(|&key| _ = map.insert(key, ()));
    let places = keys.map(|key| [0, 1, 2].map(|depth| map.position(&key, depth).unwrap()));
    assert_eq!(places, [[0, 0, 0], [0, 0, 1], [0, 1, 0]]);
}
