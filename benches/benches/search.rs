//! The whole job of the `search` example, beside tantivy, and how it scales.
//!
//! Ours is a run of the program, from its start to its answer. tantivy is timed within this process, from
//! reading the same files to its commit. It keeps its index in memory, with frequencies and no positions,
//! and has two indexing threads. Two more read the files for it, and take the text out of HTML with the
//! tokenizer that we use.

use std::convert::Infallible;
use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use tantivy::schema::{IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{Index, IndexWriter, TantivyDocument};
use tempfile::TempDir;
use waitless_benches::{Suite, Work, corpus, is_quick, on_threads, timed};

const FILE: usize = 100_000;

/// Runs of real text, with one made-up word in fifty so that the vocabulary keeps growing.
fn prose(words: &[&str], len: usize, rng: &mut fastrand::Rng) -> String {
    let mut text = String::new();
    while text.len() < len {
        let start = rng.usize(..words.len() - 49);
        text += &words[start..start + 49].join(" ");
        text.push(' ');
        text.extend((0..rng.usize(3..6)).map(|_| rng.lowercase()));
        text.push('\n');
    }
    text
}

/// A folder of `count` files, and their length in all.
fn folder(count: usize, extension: &str, mut text: impl FnMut() -> String) -> (TempDir, u64) {
    let folder = tempfile::Builder::new().prefix("search").tempdir().expect("no temporary folder");
    let lens = (0..count).map(|number| {
        let (path, text) = (folder.path().join(format!("{number}.{extension}")), text());
        fs::write(path, &text).expect("cannot write a file");
        text.len() as u64
    });
    let len = lens.sum();
    (folder, len)
}

fn build_example() -> PathBuf {
    let arguments = "build --release -p waitless --example search".split(' ');
    let build = Command::new(env!("CARGO")).args(arguments).status();
    assert!(build.is_ok_and(|status| status.success()), "cannot build the example");
    env::current_exe().expect("no path").with_file_name("../examples/search")
}

fn ours(program: &Path, folder: &TempDir, threads: &str) -> Duration {
    let mut search = Command::new(program);
    search.arg(folder.path()).args(["white rabbit parser", "--threads", threads]);
    timed(|| {
        let output = search.output().expect("cannot run the example");
        assert!(output.status.success() && !output.stdout.starts_with(b"no matches"));
    })
}

fn text_of(page: &str) -> String {
    let (mut text, mut is_hidden) = (Vec::new(), false);
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: html5gum::Span<()>| {
        match event {
            CallbackEvent::String { value } if !is_hidden => text.extend_from_slice(value),
            CallbackEvent::OpenStartTag { name } => {
                is_hidden = matches!(name, b"script" | b"style");
                text.push(b' ');
            }
            CallbackEvent::EndTag { .. } => is_hidden = false,
            _ => {}
        }
        None::<Infallible>
    });
    emitter.naively_switch_states(true);
    let Ok(()) = html5gum::Tokenizer::new_with_emitter(page, emitter).finish();
    String::from_utf8(text).expect("it was UTF-8")
}

fn theirs(folder: &TempDir, is_html: bool) -> Duration {
    timed(|| {
        let mut schema = Schema::builder();
        let indexing = TextFieldIndexing::default().set_index_option(IndexRecordOption::WithFreqs);
        let body =
            schema.add_text_field("body", TextOptions::default().set_indexing_options(indexing));
        let index = Index::create_in_ram(schema.build());
        let mut writer: IndexWriter = index.writer_with_num_threads(2, 400 << 20).unwrap();
        let files: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
        on_threads(2, |thread| {
            for path in files.iter().skip(thread).step_by(2) {
                let (text, mut document) =
                    (fs::read_to_string(path).unwrap(), TantivyDocument::new());
                document.add_text(body, if is_html { text_of(&text) } else { text });
                writer.add_document(document).unwrap();
            }
        });
        writer.commit().unwrap();
        assert_eq!(index.reader().unwrap().searcher().num_docs(), files.len() as u64);
        (index, writer)
    })
}

fn scaling(program: &Path, words: &[&str]) -> String {
    let mut table =
        String::from("| `search` on | 1 thread | 2 threads | speed-up |\n|---|--:|--:|--:|\n");
    let (rng, mut seconds) = (&mut fastrand::Rng::with_seed(1), Vec::new());
    let collection = |rng: &mut _| {
        let document =
            |n| format!("<DOC><DOCNO>{n}</DOCNO><TEXT>{}</TEXT></DOC>\n", prose(words, 4000, rng));
        (0..25_000).map(document).collect()
    };
    for (label, (folder, _)) in [
        ("20 MB in 200 files", folder(200, "txt", || prose(words, FILE, rng))),
        ("200 MB in 2,000 files", folder(2000, "txt", || prose(words, FILE, rng))),
        ("one TREC file of 25,000 documents", folder(1, "trec", || collection(rng))),
    ] {
        let runs: Vec<_> = (0..if is_quick() { 1 } else { 5 })
            .map(|_| ["1", "2"].map(|threads| ours(program, &folder, threads).as_secs_f64()))
            .collect();
        let [one, two] = [0, 1].map(|column| {
            let mut seconds: Vec<f64> = runs.iter().map(|run| run[column]).collect();
            seconds.sort_by(f64::total_cmp);
            seconds[seconds.len() / 2]
        });
        let _ = writeln!(table, "| {label} | {one:.3} s | {two:.3} s | {:.2}x |", one / two);
        seconds.push(two);
    }
    table
        + &format!(
            "\nTen times the input takes **{:.1}** times as long.\n",
            seconds[1] / seconds[0]
        )
}

fn main() {
    let mut suite = Suite::new("search");
    let documents = corpus::document("alice.txt").zip(corpus::document("expat-reference.html"));
    let Some((text, page)) = documents else { return };
    let (words, program) = (Vec::from_iter(text.split_whitespace()), build_example());
    let rng = &mut fastrand::Rng::with_seed(2);
    let page = |rng: &mut _| {
        page.replace("</body>", &format!("<p>{}</body>", prose(&words, FILE / 5, rng)))
    };
    let mut plain = Vec::new();
    for (label, (folder, len), is_html) in [
        ("plain text, files of 100 KB", folder(400, "txt", || prose(&words, FILE, rng)), false),
        ("plain text, files of 4 KB", folder(5000, "txt", || prose(&words, 4000, rng)), false),
        ("HTML", folder(300, "html", || page(rng)), true),
    ] {
        let outcome = suite
            .row(format!("{label}, 2 threads"), Work::Bytes(len))
            .with("waitless", || ours(&program, &folder, "2"))
            .with("tantivy", || theirs(&folder, is_html))
            .run();
        plain.extend(outcome.filter(|_| !is_html).map(|outcome| outcome.against_best()));
    }
    suite.mean("Plain text, against tantivy", plain);
    suite.mean_of_rows("HTML, against tantivy", "HTML");
    suite.figure("scaling", || scaling(&program, &words));
    suite.finish();
}
