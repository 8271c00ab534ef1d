//! How the `search` example scales with threads and with the amount of text.

use std::fmt::Write as _;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use waitless_benches::{Suite, corpus, is_quick};

/// Writes `megabytes` of 100 KB files: runs of real text, with one made-up word in fifty so that
/// the vocabulary keeps growing.
fn write_files(folder: &Path, words: &[&str], megabytes: usize) {
    let mut rng = fastrand::Rng::with_seed(1);
    for file in 0..megabytes * 10 {
        let mut text = String::new();
        while text.len() < 100_000 {
            let start = rng.usize(..words.len() - 49);
            text += &words[start..start + 49].join(" ");
            text.push(' ');
            text.extend((0..rng.usize(3..6)).map(|_| rng.lowercase()));
            text.push('\n');
        }
        fs::write(folder.join(format!("{file}.txt")), text).expect("cannot write a file");
    }
}

/// The seconds that one run takes, and the megabytes of its index.
fn search(program: &Path, folder: &Path, threads: &str) -> (f64, f64) {
    let start = Instant::now();
    let output =
        Command::new(program).arg(folder).args(["white rabbit", "--threads", threads]).output();
    let seconds = start.elapsed().as_secs_f64();
    let output = String::from_utf8(output.expect("cannot run the example").stdout).expect("UTF-8");
    let memory =
        output.split(" MB of").next().and_then(|head| head.rsplit(' ').next()?.parse().ok());
    (seconds, memory.expect("the example prints its memory"))
}

fn scaling() -> String {
    let Some(text) = corpus::document("alice.txt") else { return String::new() };
    let words: Vec<&str> = text.split_whitespace().collect();
    let build = Command::new(env!("CARGO"))
        .args("build --release -p waitless --example search".split(' '))
        .status();
    assert!(build.is_ok_and(|status| status.success()), "cannot build the example");
    let program = env::current_exe().expect("no path").with_file_name("../examples/search");
    let mut table = String::from(
        "| `search` on | 1 thread | 2 threads | speed-up | index |\n|---|--:|--:|--:|--:|\n",
    );
    for megabytes in [20, 200] {
        let folder = tempfile::tempdir().expect("no temporary folder");
        write_files(folder.path(), &words, megabytes);
        let runs: Vec<_> = (0..if is_quick() { 1 } else { 5 })
            .map(|_| ["1", "2"].map(|threads| search(&program, folder.path(), threads)))
            .collect();
        let [one, two] = [0, 1].map(|column| {
            let mut seconds: Vec<f64> = runs.iter().map(|run| run[column].0).collect();
            seconds.sort_by(f64::total_cmp);
            seconds[seconds.len() / 2]
        });
        let (speed_up, memory) = (one / two, runs[0][1].1);
        let _ = writeln!(
            table,
            "| {megabytes} MB | {one:.3} s | {two:.3} s | {speed_up:.2}x | {memory} MB |"
        );
    }
    table
}

fn main() {
    let mut suite = Suite::new("search");
    suite.figure("scaling", scaling);
    suite.finish();
}
