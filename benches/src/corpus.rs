//! Real documents, which are kept outside the repository.

use std::path::PathBuf;
use std::{env, fs};

/// The folder of reference data: `$WAITLESS_SHARED`, or `shared` beside the checkout.
pub fn folder() -> PathBuf {
    env::var_os("WAITLESS_SHARED")
        .map_or_else(|| PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared"), Into::into)
}

/// Reads the sample document `name`. If it is missing, says so and returns `None`, so that the
/// rows that need it can be left out.
pub fn document(name: &str) -> Option<String> {
    let path = folder().join("text/open").join(name);
    fs::read_to_string(&path)
        .inspect_err(|error| {
            eprintln!("skipping {}: {error} (set WAITLESS_SHARED)", path.display());
        })
        .ok()
}
