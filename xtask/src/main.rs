//! Project automation: `cargo xtask --help`.

mod bench;
mod cargo;
mod check;
mod conformance;
mod counts;
mod cross;
mod fuzz;
mod package;
mod release;
mod sanitize;
mod shim;
mod steps;
mod stress;
mod suite;
mod tools;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::suite::Filter;

/// Tests, checks and benchmarks for the waitless workspace.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run every test, with the fallbacks, the scheduler and a quick pass under loom.
    Test,
    /// Run the tests of the fallbacks for other systems and processors.
    Portable,
    /// Check formatting, clippy and the docs, and that no atomic bypasses the `sync` shim.
    Lint,
    /// Run the loom models.
    Loom {
        /// The most forced switches in a schedule.
        #[arg(long, default_value_t = 3)]
        preemptions: u32,
        #[command(flatten)]
        filter: Filter,
    },
    /// Run the scheduler's tests, and print each operation's worst count of steps.
    Steps(Filter),
    /// Run the wait-free crates' tests under the address and thread sanitizers.
    Sanitize(sanitize::Options),
    /// Fuzz each parser: of tokens, text, words, documents and logs.
    Fuzz(fuzz::Options),
    /// Soak the concurrent types for a given time under a memory cap.
    Stress(stress::Options),
    /// Run the benchmarks beside their peers, and write the results into the manual.
    Bench(bench::Options),
    /// Count the instructions of the map's calls beside its peers, for the manual. Needs valgrind.
    Counts,
    /// Package the published crates, and build and run an outside project against them.
    Package,
    /// Build and test for another platform, under qemu-user or Wine.
    Cross { platform: cross::Platform },
    /// Run the checks that are too slow for every change. It first names any tool that is missing.
    Release(release::Options),
    /// Compare our output with that of the original programs.
    Conformance {
        /// The folder of reference data.
        shared: PathBuf,
    },
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Test => check::test(),
        Task::Portable => check::portable(),
        Task::Lint => check::lint(),
        Task::Loom { preemptions, filter } => check::loom(preemptions, &filter),
        Task::Steps(filter) => steps::run(&filter),
        Task::Sanitize(options) => sanitize::run(&options),
        Task::Fuzz(options) => fuzz::run(&options),
        Task::Stress(options) => stress::run(&options),
        Task::Bench(options) => bench::run(&options),
        Task::Counts => counts::run(),
        Task::Package => package::run(),
        Task::Cross { platform } => cross::test(platform),
        Task::Release(options) => release::run(&options),
        Task::Conformance { shared } => conformance::run(&shared),
    };
    result
        .inspect_err(|error| eprintln!("error: {error:#}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
