//! Counting the instructions of the map's calls with callgrind. Unlike times, counts hardly vary.
//!
//! The calls are in `benches/src/bin/counts.rs`. Each cell's profile is left in `target/counts`, for
//! `callgrind_annotate` to say where the instructions went.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::{bench, cargo};

pub(crate) fn run() -> Result<()> {
    cargo::run(&mut cargo::command("build --release -p waitless-benches --bin counts"))?;
    let (program, profiles) =
        (cargo::target().join("release/counts"), cargo::target().join("counts"));
    fs::create_dir_all(&profiles)?;
    let listing = output(&mut Command::new(&program))?;
    let mut lines = listing.lines();
    let maps: Vec<&str> = lines.next().context("no maps are listed")?.split(' ').collect();
    let mut table = format!(
        "| instructions a call, 1,000 integer keys, loop and hash included | {} |\n|---|{}\n",
        maps.join(" | "),
        "--:|".repeat(maps.len())
    );
    for (number, row) in (1..).zip(lines) {
        table += &format!("| {row} |");
        for map in &maps {
            let profile = profiles.join(format!("{map}-{number}.out"));
            table += &format!(" {:.0} |", count(&program, [map, row], &profile)?);
        }
        table.push('\n');
    }
    print!("{table}");
    bench::publish(bench::SUMMARIES, "counts", &table)
}

/// The mean instructions of the calls that `program` makes, which prints how many those are.
fn count(program: &Path, arguments: [&str; 2], profile: &Path) -> Result<f64> {
    let mut valgrind = Command::new("valgrind");
    valgrind.args(["--quiet", "--tool=callgrind", "--toggle-collect=counts::counted"]);
    valgrind.arg(format!("--callgrind-out-file={}", profile.display()));
    let calls: f64 = output(valgrind.arg(program).args(arguments))?.trim().parse()?;
    let text = fs::read_to_string(profile)?;
    let total = text.lines().find_map(|line| line.strip_prefix("totals: "));
    let total: f64 = total.context("the profile has no total")?.trim().parse()?;
    ensure!(total > 0.0, "callgrind did not find the function `counts::counted`");
    Ok(total / calls)
}

fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start `{name}`; is it installed?"))?;
    ensure!(output.status.success(), "`{name}` failed: {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
