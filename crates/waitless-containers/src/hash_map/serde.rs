//! Serializing a map that other threads may be writing.

use super::HashMap;

crate::collection::serde::map_traits!(HashMap, "Wait-free for each entry.");
