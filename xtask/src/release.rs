//! The checks that are too slow for every change, and that a release must pass.

use std::time::Instant;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::cross::{self, Platform};
use crate::sanitize::{self, Sanitizer};
use crate::tools::{self, Tool};
use crate::{cargo, package, stress, suite};

/// The commit of the latest release, whose programs must still compile.
const RELEASED: &str = "3cbea48";

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Run only these.
    checks: Vec<Check>,
}

/// The quicker ones come first.
#[derive(Clone, Copy, ValueEnum)]
enum Check {
    /// Compile for macOS, Windows and WebAssembly.
    Compile,
    /// Compare the public API with that of the latest release.
    Semver,
    /// Use the packaged crates from outside.
    Package,
    /// Soak the concurrent types.
    Soak,
    /// The storage tests under Wine.
    Windows,
    /// Tests under qemu-user.
    Aarch64,
    /// The same.
    Armv7,
    /// The same.
    I686,
    /// Every test of the wait-free crates under the address sanitizer.
    Address,
    /// The same under the thread sanitizer.
    Thread,
}

impl Check {
    fn tools(self) -> Vec<Tool> {
        let git = Tool::Program("git", "git");
        match self {
            Self::Compile => cross::compile_tools(),
            Self::Semver => {
                vec![git, Tool::Program("cargo-semver-checks", "it with `cargo install`")]
            }
            Self::Package => vec![git, Tool::Program("tar", "tar")],
            Self::Windows => Platform::Windows.tools(),
            Self::Aarch64 => Platform::Aarch64.tools(),
            Self::Armv7 => Platform::Armv7.tools(),
            Self::I686 => Platform::I686.tools(),
            Self::Thread => vec![Tool::StdSource],
            Self::Soak | Self::Address => Vec::new(),
        }
    }

    fn run(self) -> Result<()> {
        match self {
            Self::Compile => cross::compile(),
            Self::Semver => semver(),
            Self::Package => package::run(),
            Self::Soak => stress::run(&stress::Options::default()),
            Self::Windows => cross::test(Platform::Windows),
            Self::Aarch64 => cross::test(Platform::Aarch64),
            Self::Armv7 => cross::test(Platform::Armv7),
            Self::I686 => cross::test(Platform::I686),
            Self::Address => sanitize::run(&Sanitizer::Address.in_full()),
            Self::Thread => sanitize::run(&Sanitizer::Thread.in_full()),
        }
    }
}

/// Runs every check, even after one has failed, but none if any lacks a tool.
pub(crate) fn run(options: &Options) -> Result<()> {
    let checks = if options.checks.is_empty() { Check::value_variants() } else { &options.checks };
    tools::require(checks.iter().flat_map(|check| check.tools()))?;
    let (mut report, mut failures) = (String::new(), 0);
    for check in checks {
        let (name, started) = (check.to_possible_value().expect("none is skipped"), Instant::now());
        let result = check.run();
        failures += usize::from(result.is_err());
        let verdict = result.map_or_else(|error| format!("FAILED: {error:#}"), |()| "ok".into());
        let line = format!("{:8}{:5} s  {verdict}\n", name.get_name(), started.elapsed().as_secs());
        eprint!("{line}");
        report += &line;
    }
    print!("\n{report}");
    ensure!(failures == 0, "{failures} of {} checks failed", checks.len());
    Ok(())
}

fn semver() -> Result<()> {
    cargo::run(&mut cargo::command(&format!(
        "semver-checks --baseline-rev {RELEASED} --release-type minor --all-features {} \
         -p waitless-storage -p waitless",
        suite::packages()
    )))
}
