//! Project automation: `cargo xtask --help`.

mod cargo;
mod check;
mod conformance;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

/// Tests, checks and benchmarks for the waitless workspace.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run every test, with a quick pass under loom.
    Test,
    /// Check formatting, clippy and the docs, with warnings denied.
    Lint,
    /// Run the benchmarks beside their peers.
    Bench {
        /// Run only the rows whose `suite/label` matches this regular expression.
        filter: Option<String>,
    },
    /// Compare our output with that of the original programs.
    Conformance {
        /// The folder of reference data.
        shared: PathBuf,
    },
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Test => check::test(),
        Task::Lint => check::lint(),
        Task::Bench { filter } => {
            cargo::run(cargo::command("bench -p waitless-benches --").args(filter))
        }
        Task::Conformance { shared } => conformance::run(&shared),
    };
    result
        .inspect_err(|error| eprintln!("error: {error:#}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
