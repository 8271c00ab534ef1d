//! The `cache` example, end to end.
#![cfg(feature = "containers")]

mod common;

#[test]
fn no_request_is_lost_to_an_eviction() {
    let output = common::example("cache").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let figures: Vec<usize> =
        text.lines().map(|line| line.rsplit_once(": ").unwrap().1.parse().unwrap()).collect();
    let [made, counted, fetched, spared, left] = figures[..] else { panic!("{text}") };
    assert_eq!((made, counted, left), (320, 320, 0), "{text}");
    assert!(fetched >= 24 && spared > 0, "{text}");
}
