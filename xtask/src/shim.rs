//! The lint that keeps the wait-free crates behind the `sync` shim. What bypasses it is invisible to
//! loom and to the scheduler, and may block.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use proc_macro2::{Ident, TokenStream, TokenTree};

use crate::cargo::root;
use crate::suite::wait_free;

/// Forbidden wherever they come from, as is every name that starts with `Once`.
const NAMES: [&str; 7] =
    ["Arc", "AtomicCell", "Condvar", "LazyLock", "Mutex", "RwLock", "thread_local"];

pub(crate) fn check() -> Result<()> {
    let shim = root().join("crates/waitless-reclaim/src/sync");
    let mut found = Vec::new();
    for name in wait_free() {
        scan(&root().join("crates").join(name).join("src"), &shim, &mut found)?;
    }
    ensure!(found.is_empty(), "these bypass the `sync` shim:\n{}", found.join("\n"));
    Ok(())
}

fn scan(path: &Path, exempt: &Path, found: &mut Vec<String>) -> Result<()> {
    let cannot_read = || format!("cannot read {}", path.display());
    if path.is_dir() && path != exempt {
        for entry in fs::read_dir(path).with_context(cannot_read)? {
            scan(&entry?.path(), exempt, found)?;
        }
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let source = fs::read_to_string(path).with_context(cannot_read)?;
        for name in violations(&source).with_context(cannot_read)? {
            found.push(format!("{}:{}: `{name}`", path.display(), name.span().start().line));
        }
    }
    Ok(())
}

/// It works on tokens, so comments and strings are passed over and macro bodies are not.
fn violations(source: &str) -> Result<Vec<Ident>> {
    let mut found = Vec::new();
    visit(source.parse().map_err(|error| anyhow!("{error}"))?, "", &mut found);
    Ok(found)
}

/// `prefix` is the path segment before these tokens, as `std` is in `std::{fmt, sync}`.
fn visit(tokens: TokenStream, prefix: &str, found: &mut Vec<Ident>) {
    let (mut last, mut colons) = (prefix.to_owned(), 2);
    for token in tokens {
        let parent = if colons == 2 { last.as_str() } else { "" };
        match token {
            TokenTree::Ident(ident) => {
                let name = ident.to_string().trim_start_matches("r#").to_owned();
                let by_path = matches!(
                    (parent, name.as_str()),
                    ("std" | "core" | "alloc", "sync") | ("sync" | "crossbeam_utils", "atomic")
                );
                if by_path || NAMES.contains(&name.as_str()) || name.starts_with("Once") {
                    found.push(ident);
                }
                (last, colons) = (name, 0);
            }
            TokenTree::Group(group) => {
                visit(group.stream(), parent, found);
                last.clear();
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
            TokenTree::Punct(mark) if mark.as_char() == ',' => (last, colons) = (prefix.into(), 2),
            _ => last.clear(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn planted_violations_are_found() {
        for source in [
            "use std::sync::atomic::AtomicU64;",
            "use core::{fmt, sync::{atomic as quiet}};",
            "use std::sync as other;",
            "fn f() { ::std :: sync :: atomic::fence(order) }",
            "struct S(parking_lot::Mutex<u8>);",
            "type T = (RwLock<u8>,);",
            "static S: OnceLock<u8> = x();",
            "static S: LazyLock<u8> = x();",
            "macro_rules! m { () => { Arc::new(1) } }",
            "thread_local! { static X: u8 = 0; }",
        ] {
            assert!(!violations(source).unwrap().is_empty(), "{source}");
        }
    }

    #[test]
    fn the_shim_comments_and_strings_are_allowed() {
        let source = r#"
            //! Unlike a `Mutex`.
            use {std::fmt, crate::sync::AtomicU64, waitless_reclaim::{sync, Arena}};
            /// use std::sync::atomic::AtomicU32;
            fn f(atomic: impl FnOnce()) -> &str { /* Arc */ "RwLock" }
        "#;
        assert_eq!(violations(source).unwrap(), [] as [Ident; 0]);
    }

    #[test]
    fn a_finding_names_its_file_and_line_unless_it_is_in_the_shim() {
        let folder = tempfile::tempdir().unwrap();
        for module in ["sync", "map/sync"].map(|name| folder.path().join(name)) {
            fs::create_dir_all(&module).unwrap();
            fs::write(module.join("mod.rs"), "\nstruct S(Mutex<u8>);").unwrap();
        }
        let mut found = Vec::new();
        scan(folder.path(), &folder.path().join("sync"), &mut found).unwrap();
        let file = folder.path().join("map/sync").join("mod.rs");
        assert_eq!(found, [format!("{}:2: `Mutex`", file.display())]);
    }

    #[test]
    fn the_wait_free_crates_pass() {
        assert!(wait_free().count() >= 2);
        check().unwrap();
    }
}
