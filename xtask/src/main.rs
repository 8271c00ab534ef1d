//! Project automation: `cargo xtask --help` lists the tasks.

fn main() {}
