//! Running the benchmarks, and writing their results into the manual.
//!
//! One page has the summaries and another the rows, each between a suite's pair of markers. Everything
//! outside those is written by hand.

use std::path::Path;
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use crate::cargo::{self, root};

pub(crate) const SUMMARIES: &str = "docs/performance.md";
const ROWS: &str = "docs/measurements.md";

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Run only the rows whose `suite/label` matches this regular expression. The tables are printed,
    /// and the docs are left alone.
    filter: Option<String>,
    /// Use small batches: rougher figures, in under five minutes once it has compiled.
    #[arg(long)]
    quick: bool,
    /// Run only this suite, and rewrite only its parts of the pages. May be repeated.
    #[arg(long)]
    suite: Vec<String>,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let output = root().join("target/bench");
    let all = suites()?;
    for suite in &options.suite {
        ensure!(all.contains(suite), "there is no suite `{suite}`; there are {}", all.join(", "));
    }
    for suite in if options.suite.is_empty() { &all } else { &options.suite } {
        if output.exists() {
            fs::remove_dir_all(&output)
                .with_context(|| format!("cannot clear {}", output.display()))?;
        }
        let mut bench =
            cargo::command(&format!("bench -p waitless-benches --all-features --bench {suite} --"));
        bench.args(&options.filter).env("WAITLESS_QUICK", if options.quick { "1" } else { "" });
        cargo::run(&mut bench)?;
        // A suite that lacks its sample data writes nothing.
        let read = |ending| fs::read_to_string(output.join(format!("{suite}{ending}.md")));
        if let (None, Ok(summary)) = (&options.filter, read("")) {
            let (mode, rows) = (if options.quick { "quick" } else { "full" }, read("-rows"));
            publish(SUMMARIES, suite, &summary)?;
            let run = format!("`{suite}`, from a {mode} run on {}.", machine());
            let rows = rows.ok().filter(|rows| !rows.trim().is_empty());
            let rows = rows.as_deref().unwrap_or("[Performance](performance.md) has all of it.");
            publish(ROWS, suite, &format!("{run}\n\n{rows}"))?;
            copy_plots(&output, &root().join("docs/plots"))?;
        }
    }
    Ok(())
}

/// Puts `text` between the markers of `section` in `page`.
pub(crate) fn publish(page: &str, section: &str, text: &str) -> Result<()> {
    let path = root().join(page);
    let new = replace_section(&fs::read_to_string(&path)?, section, text.trim());
    Ok(fs::write(path, new.with_context(|| format!("cannot rewrite {page}"))?)?)
}

fn suites() -> Result<Vec<String>> {
    let mut suites = Vec::new();
    for entry in fs::read_dir(root().join("benches/benches"))? {
        suites.extend(entry?.file_name().to_string_lossy().strip_suffix(".rs").map(str::to_owned));
    }
    suites.sort();
    Ok(suites)
}

fn machine() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = thread::available_parallelism().map_or(1, usize::from);
    format!(
        "{cores} cores of {}, {}",
        model.map_or(std::env::consts::ARCH, |model| model.1),
        std::env::consts::OS
    )
}

fn replace_section(page: &str, suite: &str, section: &str) -> Result<String> {
    let (open, close) = (format!("<!-- {suite} -->"), format!("<!-- /{suite} -->"));
    let parts = page
        .split_once(&open)
        .and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
    let (before, after) = parts.with_context(|| format!("it needs {open} and {close}"))?;
    Ok(format!("{before}{open}\n\n{section}\n\n{close}{after}"))
}

fn copy_plots(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        if entry.path().extension().is_some_and(|extension| extension == "svg") {
            fs::copy(entry.path(), to.join(entry.file_name()))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_marked_section_changes() {
        let page = "a<!-- map -->old<!-- /map -->b<!-- map_memory -->kept<!-- /map_memory -->";
        let expected =
            "a<!-- map -->\n\nnew\n\n<!-- /map -->b<!-- map_memory -->kept<!-- /map_memory -->";
        assert_eq!(replace_section(page, "map", "new").unwrap(), expected);
        assert!(replace_section(page, "mcas", "new").is_err());
    }

    #[test]
    fn both_pages_have_a_section_for_every_suite() {
        for page in [SUMMARIES, ROWS].map(|page| fs::read_to_string(root().join(page)).unwrap()) {
            suites().unwrap().iter().for_each(|it| _ = replace_section(&page, it, "").unwrap());
        }
    }
}
