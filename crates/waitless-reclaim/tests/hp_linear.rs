//! `AtomicBox` is linearizable on free-running threads.
#![cfg(not(waitless_loom))]

#[path = "hp_support/register.rs"]
mod register;

#[test]
fn free_threads_are_linearizable() {
    (2..=4).for_each(|threads| register::workload().run_free(threads, 200, 30));
}
