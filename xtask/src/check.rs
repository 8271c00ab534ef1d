//! Tests and lints.

use std::process::Command;

use anyhow::Result;

use crate::cargo::{command, run, variant};
use crate::shim;
use crate::suite::{Filter, packages};

fn under_loom(arguments: &str) -> Command {
    variant("loom", "--cfg waitless_loom", arguments)
}

fn under_scheduler(arguments: &str) -> Command {
    variant("sched", "--cfg waitless_sched", arguments)
}

pub(crate) fn test() -> Result<()> {
    let native = "test --workspace --exclude waitless-benches --all-features";
    run(command(native).env_remove("WAITLESS_FENCED"))?;
    // The same selection of packages, so that nothing is built again.
    let fenced = "--test hp* --test rc --test progress --test *_threads --test hash_map_model";
    run(command(&format!("{native} {fenced}")).env("WAITLESS_FENCED", "1"))?;
    portable()?;
    run(&mut under_scheduler("test --profile checked -p waitless-testkit"))?;
    sched(&Filter::default())?;
    loom(2, &Filter::default())
}

/// Runs the tests that reach an `os` or `cpu` module, with the fallbacks of other platforms.
pub(crate) fn portable() -> Result<()> {
    let tests = "test -p waitless-reclaim -p waitless-containers -p waitless-storage --lib \
        --test hp --test hash_map_model --test insert_only_map --test file* --test log_* --test token";
    run(variant("portable", "--cfg waitless_portable", tests).env_remove("WAITLESS_FENCED"))?;
    let scheduler = "test -p waitless-testkit --test sched_planted the_bound_is_exact";
    run(&mut variant("portable-sched", "--cfg waitless_portable --cfg waitless_sched", scheduler))
}

/// Runs the scheduler's tests. They go in order, so that each finds the process in the same state
/// on every run.
pub(crate) fn sched(filter: &Filter) -> Result<()> {
    let mut tests = under_scheduler("test --profile checked");
    run(filter.apply(&mut tests, "--test sched_*").arg("--test-threads=1"))
}

/// Runs the loom models through every schedule with at most `preemptions` forced switches.
pub(crate) fn loom(preemptions: u32, filter: &Filter) -> Result<()> {
    let limits = [("LOOM_MAX_PREEMPTIONS", preemptions), ("LOOM_MAX_BRANCHES", 100_000)]
        .map(|(name, limit)| (name, limit.to_string()));
    if filter.is_empty() {
        let private = "test --profile checked -p waitless-reclaim --lib models::";
        run(under_loom(private).envs(limits.clone()))?;
    }
    run(filter.apply(&mut under_loom("test --profile checked"), "--test loom_*").envs(limits))
}

pub(crate) fn lint() -> Result<()> {
    shim::check()?;
    run(&mut command("fmt --all --check"))?;
    run(&mut command("check --all-features"))?;
    run(&mut command("clippy -p waitless-storage --no-default-features -- -D warnings"))?;
    run(&mut command("clippy --workspace --all-targets --all-features -- -D warnings"))?;
    let clippy = |targets| format!("clippy {} {targets} -- -D warnings", packages());
    run(&mut under_loom(&clippy("--test loom_*")))?;
    run(&mut under_scheduler(&clippy("-p waitless-testkit --all-targets")))?;
    run(command("doc --no-deps --all-features").env("RUSTDOCFLAGS", "-D warnings"))
}
