//! Tests for other processors, under qemu-user.

use anyhow::Result;

use crate::cargo::{self, variant};
use crate::suite::packages;

/// The tests that start no other program, and that emulation does not make too slow.
const TESTS: &str = "arena progress dynamic_array hash_table hash_map_model hash_map_threads \
    mcas mcas_threads write_set token file log_format forest";

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Processor {
    Aarch64,
    I686,
}

pub(crate) fn run(processor: Processor) -> Result<()> {
    let (name, qemu) = match processor {
        Processor::Aarch64 => ("aarch64", "qemu-aarch64"),
        Processor::I686 => ("i686", "qemu-i386"),
    };
    let target = format!("{name}-unknown-linux-gnu");
    let setting = format!("CARGO_TARGET_{}", target.to_uppercase().replace('-', "_"));
    let arguments = format!(
        "test -Zbuild-std --no-fail-fast --profile checked --target {target} {} -p waitless-storage --lib",
        packages()
    );
    let mut tests = variant(name, "", &arguments);
    tests.args(TESTS.split_whitespace().flat_map(|test| ["--test", test]));
    tests
        .env("RUSTC_BOOTSTRAP", "1")
        .env(format!("{setting}_LINKER"), format!("{name}-linux-gnu-gcc"));
    cargo::run(tests.env(format!("{setting}_RUNNER"), format!("{qemu} -L /usr/{name}-linux-gnu")))
}
