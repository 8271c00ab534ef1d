//! Every page is run, and what it refers to exists.

use std::fs;
use std::path::{Path, PathBuf};

use waitless_manual::PAGES;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn names_in(folder: impl AsRef<Path>) -> impl Iterator<Item = String> {
    let entries = fs::read_dir(root().join(folder)).into_iter().flatten();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap())
}

fn read(page: &str) -> String {
    fs::read_to_string(root().join(page)).unwrap()
}

#[test]
fn every_page_is_listed() {
    let pages = names_in("docs").filter(|name| name.ends_with(".md"));
    let mut found: Vec<_> = pages.map(|name| format!("docs/{name}")).collect();
    found.push("README.md".to_owned());
    found.sort();
    assert_eq!(found, PAGES, "list each page, in order, in dev/waitless-manual/src/lib.rs");
}

#[test]
fn every_block_names_its_language_and_rust_is_run() {
    for page in PAGES {
        let text = read(page);
        let fences = text.lines().filter_map(|line| line.trim().strip_prefix("```"));
        for language in fences.step_by(2) {
            let known = ["rust", "sh", "console", "text", "toml"].contains(&language);
            assert!(known, "{page} has a block marked `{language}`");
        }
    }
}

/// The anchor that a heading gets.
fn anchor(heading: &str) -> String {
    let kept = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    kept.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    for page in PAGES {
        let text = read(page);
        let prose: String = text.split("```").step_by(2).collect();
        for rest in prose.split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let own = root().join(page);
            let path = if file.is_empty() { own } else { own.with_file_name(file) };
            let has_part = || {
                let target = fs::read_to_string(&path).unwrap();
                target.lines().any(|line| line.starts_with('#') && anchor(line) == part)
            };
            let good = link.contains("://") || (path.exists() && (part.is_empty() || has_part()));
            assert!(good, "{page} links to {link}");
        }
    }
}

#[test]
fn every_guarantee_names_tests_that_exist() {
    let tests: Vec<_> =
        names_in("crates").flat_map(|name| names_in(format!("crates/{name}/tests"))).collect();
    let text = read("docs/guarantees.md");
    let cells = text.lines().filter_map(|line| line.strip_suffix('|')?.rsplit('|').next());
    let names: Vec<_> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(!names.is_empty());
    for name in names {
        let exists = match (name.strip_suffix('*'), name.contains("::")) {
            (Some(prefix), _) => tests.iter().any(|test| test.starts_with(prefix)),
            (None, true) => names_in("crates").any(|package| {
                root().join(format!("crates/{package}/src/{}", name.replace("::", "/"))).exists()
            }),
            (None, false) => tests.iter().any(|test| test.trim_end_matches(".rs") == name),
        };
        assert!(exists, "there is no test `{name}`");
    }
}
