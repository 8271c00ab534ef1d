//! What a task needs of the machine, and how to get it.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::root;

/// Something that may have to be installed.
#[derive(Clone, Copy)]
pub(crate) enum Tool {
    /// A program on the path, and what provides it.
    Program(&'static str, &'static str),
    /// The standard library for a target, or the source from which to build it.
    Target(&'static str),
    /// The source of the standard library.
    StdSource,
}

impl Tool {
    /// What to tell someone who lacks it.
    fn complaint(self) -> Result<Option<String>> {
        Ok(match self {
            Self::Program(name, source) => (!is_on_path(name))
                .then(|| format!("`{name}` is not on the path: install {source}")),
            Self::Target(target) => (!has_std(target)? && !has_std_source()?)
                .then(|| format!("no standard library for {target}: `rustup target add {target}`")),
            Self::StdSource => (!has_std_source()?).then(|| {
                "no source of the standard library: `rustup component add rust-src`".into()
            }),
        })
    }
}

/// Fails, and names every one of `tools` that is missing.
pub(crate) fn require(tools: impl IntoIterator<Item = Tool>) -> Result<()> {
    let missing = tools.into_iter().filter_map(|tool| tool.complaint().transpose());
    let missing = missing.collect::<Result<Vec<_>>>()?;
    ensure!(missing.is_empty(), "tools are missing:\n  {}", missing.join("\n  "));
    Ok(())
}

fn is_on_path(name: &str) -> bool {
    let file = format!("{name}{}", env::consts::EXE_SUFFIX);
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|folder| folder.join(&file).is_file())
}

/// What `rustc --print` says about `what`.
pub(crate) fn ask_rustc(what: &str) -> Result<String> {
    let output = Command::new("rustc").current_dir(root()).args(["--print", what]).output();
    let output = output.context("cannot start rustc")?;
    ensure!(output.status.success(), "`rustc --print {what}` failed");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

fn rustlib() -> Result<PathBuf> {
    Ok(Path::new(&ask_rustc("sysroot")?).join("lib/rustlib"))
}

pub(crate) fn has_std_source() -> Result<bool> {
    Ok(rustlib()?.join("src/rust/library").is_dir())
}

pub(crate) fn has_std(target: &str) -> Result<bool> {
    let mut files = fs::read_dir(rustlib()?.join(target).join("lib")).into_iter().flatten();
    Ok(files
        .any(|file| file.is_ok_and(|it| it.file_name().to_string_lossy().starts_with("libstd-"))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_missing_program_is_named_and_no_other() {
        let tools = ["no-such-tool", "rustc", "nor-this"].map(|name| Tool::Program(name, "it"));
        let said = require(tools).unwrap_err().to_string();
        assert!(
            said.contains("no-such-tool") && said.contains("nor-this") && !said.contains("rustc")
        );
    }

    #[test]
    fn the_host_has_a_standard_library() {
        assert!(has_std(&ask_rustc("host-tuple").unwrap()).unwrap() && !has_std("none").unwrap());
    }
}
