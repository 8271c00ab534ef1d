//! The address and thread sanitizers, on the stable toolchain.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{self, root, variant};
use crate::suite::{self, Filter};
use crate::tools;

#[derive(Default, clap::Args)]
pub(crate) struct Options {
    /// Use this sanitizer alone.
    #[arg(long)]
    only: Option<Sanitizer>,
    /// Leave out the scheduler's scenarios, which take most of the time.
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    filter: Filter,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Sanitizer {
    Address,
    Thread,
}

impl Sanitizer {
    pub(crate) fn in_full(self) -> Options {
        Options { only: Some(self), ..Options::default() }
    }
}

pub(crate) fn run(Options { only, quick, filter }: &Options) -> Result<()> {
    let targets = if *quick { free_running()? } else { "--tests".into() };
    for sanitizer in only.map_or(vec![Sanitizer::Address, Sanitizer::Thread], |one| vec![one]) {
        let build = Build::new(sanitizer)?;
        build.catches_its_planted_bug()?;
        let mut tests = build.cargo("test --no-fail-fast");
        cargo::run(filter.apply(&mut tests, &targets).arg("--test-threads=1"))?;
        if filter.is_empty() && !quick {
            cargo::run(&mut build.cargo("test -p waitless-storage --test forest_stress"))?;
            if sanitizer == Sanitizer::Address {
                let mut tests = Build { has_shim: false, ..build }.cargo("test --no-fail-fast");
                cargo::run(filter.apply(&mut tests, &free_running()?).arg("--test-threads=1"))?;
            }
        }
    }
    Ok(())
}

/// Cargo's arguments for the tests that neither the scheduler nor loom drives.
fn free_running() -> Result<String> {
    let mut targets = String::from("--lib");
    for package in suite::wait_free() {
        for file in fs::read_dir(root().join("crates").join(package).join("tests"))? {
            if let Some(test) = file?.file_name().to_string_lossy().strip_suffix(".rs")
                && !["sched_", "loom_"].iter().any(|driven| test.starts_with(driven))
            {
                targets += &format!(" --test {test}");
            }
        }
    }
    Ok(targets)
}

struct Build {
    sanitizer: Sanitizer,
    host: String,
    has_std_source: bool,
    /// The scheduler's shim lets free-running tests force the slow path, but changes some sizes.
    has_shim: bool,
}

impl Build {
    fn new(sanitizer: Sanitizer) -> Result<Self> {
        let (host, has_std_source) = (tools::ask_rustc("host-tuple")?, tools::has_std_source()?);
        Ok(Self { sanitizer, host, has_std_source, has_shim: true })
    }

    fn cargo(&self, arguments: &str) -> Command {
        let (name, flags, build_std) = match self.sanitizer {
            Sanitizer::Address => ("address", "", ""),
            Sanitizer::Thread if self.has_std_source => ("thread", "", "-Zbuild-std"),
            Sanitizer::Thread => ("thread", "-Cunsafe-allow-abi-mismatch=sanitizer", ""),
        };
        let (shim, ending) =
            if self.has_shim { ("--cfg waitless_sched", "") } else { ("", "-plain") };
        let flags = format!("-Zsanitizer={name} {shim} {flags}");
        // Naming the target keeps the flags away from build scripts and macros.
        let arguments = format!("{arguments} {build_std} --profile checked --target {}", self.host);
        let mut command = variant(&format!("{name}{ending}"), &flags, &arguments);
        // Some tests ask for more memory than exists, and expect a refusal.
        let mut options = "allocator_may_return_null=1".to_owned();
        command.env("RUSTC_BOOTSTRAP", "1").env("ASAN_OPTIONS", &options);
        if !self.has_std_source {
            options += &format!(" suppressions='{}'", root().join("xtask/tsan.supp").display());
        }
        command.env("TSAN_OPTIONS", options);
        command
    }

    /// Guards against flags or suppressions that leave the sanitizer blind, or make it report anything.
    fn catches_its_planted_bug(&self) -> Result<()> {
        let (bug, report) = match self.sanitizer {
            Sanitizer::Address => ("use-after-free", "AddressSanitizer: heap-use-after-free"),
            Sanitizer::Thread => ("race", "ThreadSanitizer: data race"),
        };
        let mut planted = self.cargo("run -p waitless-testkit --example planted");
        cargo::run(&mut planted)?;
        let output = planted.args(["--", bug]).output().context("cannot start cargo")?;
        let said = String::from_utf8_lossy(&output.stderr);
        let caught = !output.status.success() && said.contains(report);
        ensure!(caught, "the sanitizer did not report the planted {bug}:\n{said}");
        eprintln!("the planted {bug} was caught");
        Ok(())
    }
}
