//! `HashMap` beside its peers in the jobs that programs give a map. The jobs themselves are in
//! [`waitless_benches::jobs`].

use waitless_benches::jobs::{bulk, lookups, serving};
use waitless_benches::{Outcome, Suite};

fn main() {
    let mut suite = Suite::new("map_jobs");
    let by_key = [
        serving::sessions(&mut suite),
        serving::cache(&mut suite),
        serving::counters(&mut suite),
        lookups::while_holding(&mut suite),
        lookups::insert_only(&mut suite, 200_000, false),
        bulk::load(&mut suite),
    ];
    let (iterate, clear) = (bulk::iterate(&mut suite), bulk::clear(&mut suite));
    let (roomy, many) = (bulk::clear_roomy(&mut suite), lookups::many(&mut suite));

    let by_key = || by_key.iter().flatten().map(Outcome::against_best);
    let sweeps = iterate.iter().chain(&clear).map(Outcome::against_best);
    suite.mean("The jobs together, against the best peer", by_key().chain(sweeps));
    suite.mean("The jobs but iterating and clearing", by_key());
    suite.mean_of_rows("A session table", "session");
    suite.mean_of_rows("A cache of strings", "cache");
    suite.mean_of_rows("Counters by key", "counters");
    suite.mean_of_rows("A lookup while another is held", "held");
    suite.mean_of_rows("Loading a million", "loading");
    suite.mean_of_rows("Clearing a million", "clearing a million");
    suite.mean_of_rows("Iterating a million", "iterating");
    suite.mean("Iterating a million, against dashmap", iterate.map(|it| it.against(&["dashmap"])));
    suite.mean(
        "Clearing a roomy, nearly empty map, against papaya",
        roomy.map(|it| it.against(&["papaya"])),
    );
    suite.mean("`get_many` of 16, against the best peer", many.map(|it| it.against_best()));
    suite.finish();
}
