//! Runs each Rust block of the README and of `docs/` as a doctest.

macro_rules! pages {
    ($($name:ident $path:literal)*) => {
        /// The pages whose examples are run, from the root of the workspace.
        pub const PAGES: &[&str] = &[$($path),*];

        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../../", $path))]
            mod $name {}
        )*
    };
}

pages! {
    readme "README.md"
    algorithms "docs/algorithms.md"
    architecture "docs/architecture.md"
    choosing "docs/choosing.md"
    contributing "docs/contributing.md"
    errors "docs/errors.md"
    files "docs/files.md"
    forest "docs/forest.md"
    guarantees "docs/guarantees.md"
    hash_map "docs/hash-map.md"
    helping "docs/helping.md"
    journal "docs/journal.md"
    log_scanner "docs/log-scanner.md"
    log "docs/log.md"
    mcas "docs/mcas.md"
    measurements "docs/measurements.md"
    memory "docs/memory.md"
    migrating "docs/migrating.md"
    names "docs/names.md"
    performance "docs/performance.md"
    platforms "docs/platforms.md"
    reclamation "docs/reclamation.md"
    search "docs/search.md"
    testing "docs/testing.md"
    tokenizer "docs/tokenizer.md"
}
