//! Tests and lints.

use std::process::Command;

use anyhow::Result;

use crate::cargo::{command, run, variant};

/// The crates whose atomics go through the `sync` shim.
const WAIT_FREE: &str = "-p waitless-reclaim -p waitless-containers";

fn under_loom(arguments: &str) -> Command {
    variant("loom", "--cfg waitless_loom", arguments)
}

pub(crate) fn test() -> Result<()> {
    run(&mut command("test --workspace --exclude waitless-benches --all-features"))?;
    loom(2)
}

/// Runs the loom models through every schedule with at most `preemptions` forced switches.
pub(crate) fn loom(preemptions: u32) -> Result<()> {
    let mut models = under_loom(&format!("test --profile checked {WAIT_FREE} --test loom_*"));
    run(models
        .env("LOOM_MAX_PREEMPTIONS", preemptions.to_string())
        .env("LOOM_MAX_BRANCHES", "100000"))
}

pub(crate) fn lint() -> Result<()> {
    run(&mut command("fmt --all --check"))?;
    run(&mut command("check --all-features"))?;
    run(&mut command("clippy --workspace --all-targets --all-features -- -D warnings"))?;
    run(&mut under_loom(&format!("clippy {WAIT_FREE} --test loom_* -- -D warnings")))?;
    run(command("doc --no-deps --all-features").env("RUSTDOCFLAGS", "-D warnings"))
}
