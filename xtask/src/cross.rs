//! Other systems and processors: compiling for them, and running tests under qemu-user and Wine.

use std::process::Command;

use anyhow::Result;

use crate::cargo::{self, variant};
use crate::suite::packages;
use crate::tools::{self, Tool};

/// The tests that start no other program, and that emulation does not make too slow.
const EMULATED: &str = "arena progress rc hp_guards dynamic_array hash_table insert_only_map \
    hash_map_model hash_map_iteration hash_map_threads mcas mcas_threads write_set token search \
    file log_format forest";

/// The systems for which there is no linker, and what must compile for each.
const COMPILED: [(&str, &str); 3] = [
    ("aarch64-apple-darwin", "--all-targets --workspace --exclude waitless-benches"),
    ("x86_64-pc-windows-msvc", "--all-targets --workspace --exclude waitless-benches"),
    ("wasm32-unknown-unknown", "--lib -p waitless"),
];

/// Where tests can run.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Platform {
    Aarch64,
    Armv7,
    I686,
    /// The storage crate, under Wine.
    Windows,
}

impl Platform {
    /// The target, its linker and its emulator.
    fn parts(self) -> [&'static str; 3] {
        match self {
            Self::Aarch64 => ["aarch64-unknown-linux-gnu", "aarch64-linux-gnu-gcc", "qemu-aarch64"],
            Self::Armv7 => ["armv7-unknown-linux-gnueabihf", "arm-linux-gnueabihf-gcc", "qemu-arm"],
            Self::I686 => ["i686-unknown-linux-gnu", "i686-linux-gnu-gcc", "qemu-i386"],
            Self::Windows => ["x86_64-pc-windows-gnu", "x86_64-w64-mingw32-gcc", "wine"],
        }
    }

    pub(crate) fn tools(self) -> Vec<Tool> {
        let [target, linker, emulator] = self.parts();
        let package = if matches!(self, Self::Windows) { "Wine" } else { "qemu-user" };
        let linker = Tool::Program(linker, "the GNU cross compiler of that name");
        vec![Tool::Target(target), linker, Tool::Program(emulator, package)]
    }
}

/// Cargo for `target`. It builds the standard library, if that is not installed.
fn cargo_for(target: &str, arguments: &str) -> Result<Command> {
    let mut command = variant("cross", "", &format!("{arguments} --target {target}"));
    if !tools::has_std(target)? {
        command.arg("-Zbuild-std").env("RUSTC_BOOTSTRAP", "1");
    }
    Ok(command)
}

pub(crate) fn test(platform: Platform) -> Result<()> {
    tools::require(platform.tools())?;
    let [target, linker, emulator] = platform.parts();
    let mut tests = cargo_for(target, "test --no-fail-fast -p waitless-storage")?;
    let runner = if matches!(platform, Platform::Windows) {
        tests.arg("--tests");
        emulator.to_owned()
    } else {
        tests.args(["--profile", "checked", "--lib"]).args(packages().split_whitespace());
        tests.args(EMULATED.split_whitespace().flat_map(|test| ["--test", test]));
        format!("{emulator} -L /usr/{}", linker.trim_end_matches("-gcc"))
    };
    let setting = format!("CARGO_TARGET_{}", target.to_uppercase().replace('-', "_"));
    cargo::run(
        tests.env(format!("{setting}_LINKER"), linker).env(format!("{setting}_RUNNER"), runner),
    )
}

pub(crate) fn compile_tools() -> Vec<Tool> {
    COMPILED.iter().map(|(target, _)| Tool::Target(target)).collect()
}

pub(crate) fn compile() -> Result<()> {
    COMPILED.iter().try_for_each(|(target, what)| {
        cargo::run(&mut cargo_for(target, &format!("check --all-features {what}"))?)
    })
}
