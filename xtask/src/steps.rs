//! The table of worst step counts, from the files that scenarios leave behind.

use std::fs;

use anyhow::{Context, Result};

use crate::suite::Filter;
use crate::{cargo, check};

const HEADER: &str = "scenario\toperation\tworst steps\tbound\tcalls\tslow path\tforced slow";

pub(crate) fn run(filter: &Filter) -> Result<()> {
    let folder = cargo::target().join("sched/checked/steps");
    if folder.exists() {
        fs::remove_dir_all(&folder)
            .with_context(|| format!("cannot clear {}", folder.display()))?;
    }
    check::sched(filter)?;
    let mut files = Vec::new();
    for entry in fs::read_dir(&folder).context("no scenario ran")? {
        files.push(fs::read_to_string(entry?.path())?);
    }
    files.sort();
    print!("{}", table(&files.concat()));
    Ok(())
}

/// Tab-separated `rows` as Markdown, with two columns of names and then numbers.
fn table(rows: &str) -> String {
    let rows: Vec<Vec<_>> =
        [HEADER].into_iter().chain(rows.lines()).map(|row| row.split('\t').collect()).collect();
    let width = |at| rows.iter().filter_map(|row| row.get(at)).map(|cell: &&str| cell.len()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let mut lines = Vec::new();
    for row in &rows {
        let cells = row.iter().zip(&widths).enumerate().map(|(at, (cell, &width))| match at {
            0 | 1 => format!("| {cell:<width$} "),
            _ => format!("| {cell:>width$} "),
        });
        lines.push(cells.collect::<String>() + "|\n");
    }
    let rule: String = widths.iter().map(|width| format!("|{}", "-".repeat(width + 2))).collect();
    lines.insert(1, rule + "|\n");
    lines.concat()
}
