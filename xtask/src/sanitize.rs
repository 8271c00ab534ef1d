//! The address and thread sanitizers, on the stable toolchain.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{self, root, variant};
use crate::suite::Filter;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Sanitizer {
    Address,
    Thread,
}

pub(crate) fn run(only: Option<Sanitizer>, filter: &Filter) -> Result<()> {
    for sanitizer in only.map_or(vec![Sanitizer::Address, Sanitizer::Thread], |one| vec![one]) {
        let build = Build::new(sanitizer)?;
        build.catches_its_planted_bug()?;
        let mut tests = build.cargo("test --no-fail-fast");
        cargo::run(filter.apply(&mut tests, "--tests").arg("--test-threads=1"))?;
        if filter.is_empty() {
            cargo::run(&mut build.cargo("test -p waitless-storage --test forest_stress"))?;
        }
    }
    Ok(())
}

/// What `rustc --print` says about `what`.
fn ask_rustc(what: &str) -> Result<String> {
    let output = Command::new("rustc").current_dir(root()).args(["--print", what]).output();
    let output = output.context("cannot start rustc")?;
    ensure!(output.status.success(), "`rustc --print {what}` failed");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

struct Build {
    sanitizer: Sanitizer,
    host: String,
    has_std_source: bool,
}

impl Build {
    fn new(sanitizer: Sanitizer) -> Result<Self> {
        let source = Path::new(&ask_rustc("sysroot")?).join("lib/rustlib/src/rust/library");
        Ok(Self { sanitizer, host: ask_rustc("host-tuple")?, has_std_source: source.is_dir() })
    }

    fn cargo(&self, arguments: &str) -> Command {
        let (name, flags, build_std) = match self.sanitizer {
            Sanitizer::Address => ("address", "", ""),
            Sanitizer::Thread if self.has_std_source => ("thread", "", "-Zbuild-std"),
            Sanitizer::Thread => ("thread", "-Cunsafe-allow-abi-mismatch=sanitizer", ""),
        };
        // The scheduler's shim lets free-running tests force the slow path. Naming the target keeps
        // the flags away from build scripts and macros.
        let flags = format!("-Zsanitizer={name} --cfg waitless_sched {flags}");
        let arguments = format!("{arguments} {build_std} --profile checked --target {}", self.host);
        let mut command = variant(name, &flags, &arguments);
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
