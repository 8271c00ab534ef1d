//! The most machine instructions that an operation takes while a rival does its worst.

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod stepped {
    use std::fmt::Write as _;
    use std::sync::Once;
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
    use std::thread;

    use waitless::algorithms::mcas::{Mcas, Words};
    use waitless::containers::DynamicArray;
    use waitless::reclaim::hp::AtomicBox;
    use waitless_benches::is_quick;
    use waitless_benches::maps::{Map, Papaya, Waitless};
    use waitless_benches::stepper::{GIVE_UP, Unstepped, harass};

    #[global_allocator]
    static ALLOCATOR: Unstepped = Unstepped;

    /// The rival replaces key 0, in a map that starts with `filled` keys and gains one each time if it
    /// `grows`.
    fn on_map<M: Map<u64>>(calls: u64, (filled, grows): (u64, bool), victim: fn(&M)) -> u64 {
        let (map, mut next) = (M::empty(), filled);
        (0..filled).for_each(|key| map.write(key, key));
        let rival = || {
            map.write(0, next);
            if grows {
                map.write(next, next);
            }
            next += 1;
        };
        harass(calls, |_| victim(&map), rival)
    }

    /// The rival's operation names the same eight words, and changes one that the victim only reads.
    fn on_words(calls: u64, victim: fn(&Words)) -> u64 {
        let words = Words::new(9);
        harass(
            calls,
            |_| victim(&words),
            || {
                let (mut operation, count) = (Mcas::new(), words[8].load());
                operation.add(&words[8], count, count + 1).expect("a new row");
                words[..8].iter().for_each(|word| operation.add(word, 0, 0).expect("a new row"));
                assert!(operation.execute());
            },
        )
    }

    /// The victim has been writing at full speed, and so has a thread that has exited. Both have a full batch
    /// of old values, which the victim must work off now that it is slow.
    fn after_bursts(calls: u64, write: impl Fn(u64) + Sync) -> u64 {
        let (burst, once) = (|| (0..100_000).for_each(&write), Once::new());
        let prepare = || {
            burst();
            thread::scope(|scope| scope.spawn(burst).join()).expect("no panic");
        };
        let victim = |call| if once.is_completed() { write(call) } else { once.call_once(prepare) };
        harass(calls, victim, || write(0))
    }

    pub(crate) fn table() -> String {
        let calls = if is_quick() { 5 } else { 30 };
        let (cell, array, plain) = (AtomicBox::new(0), DynamicArray::new(), AtomicU64::new(0));
        let mut rows = vec![
            (
                "`AtomicBox::load`".to_owned(),
                harass(calls, |_| drop(cell.load()), || cell.store(1)),
            ),
            ("`AtomicBox::store`".into(), harass(50 * calls, |n| cell.store(n), || cell.store(1))),
            ("`AtomicBox::store`, after a burst".into(), after_bursts(400, |n| cell.store(n))),
            (
                "`DynamicArray::push`".into(),
                harass(50 * calls, |n| _ = array.push(n), || _ = array.push(1)),
            ),
            ("`Word::load`".into(), on_words(calls, |words| _ = words[8].load())),
            (
                "`Mcas::execute`, 8 rows".into(),
                on_words(calls, |words| {
                    let mut operation = Mcas::new();
                    words[..8]
                        .iter()
                        .for_each(|word| operation.add(word, 0, 0).expect("a new row"));
                    assert!(operation.execute());
                }),
            ),
        ];
        // The second map is a few insertions short of a resize that outlasts many calls.
        for (state, label) in [((1, false), "one key"), ((589_000, true), "during a resize")] {
            let mut row = |name: &str, victim| {
                rows.push((
                    format!("`HashMap::{name}`, {label}"),
                    on_map::<Waitless<u64>>(calls, state, victim),
                ))
            };
            row("get", |map| assert!(map.read(&0).is_some()));
            row("insert", |map| map.write(0, 0));
            row("remove", |map| map.delete(&0));
            row("access", |map| drop(map.access(&0)));
            row("try_remove", |map| drop(map.try_remove(&0)));
        }
        let map: Waitless<u64> = Map::empty();
        let worst = after_bursts(400, |n| map.write(n / 2, n));
        rows.push(("`HashMap::insert`, after a burst".into(), worst));
        rows.push((
            "papaya's `insert`, one key".into(),
            on_map::<Papaya<u64>>(1, (1, false), |map| map.write(0, 0)),
        ));
        let increment = |_| _ = plain.fetch_update(SeqCst, SeqCst, |count| Some(count + 1));
        rows.push((
            "a plain CAS loop".into(),
            harass(1, increment, || _ = plain.fetch_add(1, SeqCst)),
        ));
        let mut table = String::from("| operation | most instructions |\n|---|--:|\n");
        for (name, worst) in rows {
            let worst = if worst == GIVE_UP {
                format!("not finished after {GIVE_UP}")
            } else {
                worst.to_string()
            };
            let _ = writeln!(table, "| {name} | {worst} |");
        }
        table
    }
}

fn main() {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    {
        let mut suite = waitless_benches::Suite::new("harass");
        suite.figure("instructions", stepped::table);
        suite.finish();
    }
}
