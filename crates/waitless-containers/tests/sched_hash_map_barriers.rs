//! How many barriers writes to many maps cost. It depends on the writer's pace, so this uses the
//! scheduler's clock; and barriers are counted for the whole process, so it is alone in its file.
#![cfg(waitless_sched)]

use waitless_containers::HashMap;
use waitless_reclaim::hp::parts::barriers;
use waitless_reclaim::sync::set_clock_tick;

/// The barriers in one write to each of 1,000 maps, when every reading of the clock takes `nanos`.
fn barriers_in_a_round(nanos: u64) -> u64 {
    set_clock_tick(nanos);
    let maps: Vec<_> = (0..1000).map(|_| HashMap::new()).collect();
    let round = || maps.iter().for_each(|map| _ = map.insert(0, String::new()));
    (0..8).for_each(|_| round());
    let before = barriers();
    (0..8).for_each(|_| round());
    (barriers() - before) / 8
}

#[test]
fn many_maps_in_quick_turn_share_barriers() {
    assert!(barriers_in_a_round(1_000) < 500);
    assert_eq!(barriers_in_a_round(1_000_000), 1000, "a slow writer frees at once");
}
