//! Indexes a folder on all cores, and prints the files that best match a query.

use std::collections::HashMap;
use std::io::{self, Write};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use indicatif::ProgressBar;
use waitless::containers::{Arena, DynamicArray, HashTable, RandomState};
use waitless::storage::text::Text;
use waitless::storage::token::{TokenKind, Tokenizer};
use walkdir::WalkDir;

/// Index the text files under a folder, and rank them against a query by BM25.
#[derive(Parser)]
struct Args {
    /// The folder to index, with its subfolders
    folder: PathBuf,
    /// The words to look for
    #[arg(required = true)]
    query: Vec<String>,
    /// How many threads index [default: one for each core]
    #[arg(long)]
    threads: Option<NonZero<u16>>,
    /// How many matches to print
    #[arg(long, default_value_t = 10)]
    top: usize,
}

struct Document<'a> {
    path: &'a Path,
    words: u64,
    bytes: u64,
}

struct Posting {
    document: u32,
    count: u32,
}

/// Every thread writes to this one index at once, and none ever waits for another.
struct Index<'a> {
    postings: HashTable<'a, [u8], DynamicArray<Posting, &'a Arena>, 18>,
    documents: DynamicArray<Document<'a>>,
}

fn each_word(text: &str, mut visit: impl FnMut(&[u8])) {
    let mut tokens = Tokenizer::new(text.as_bytes()).keep_marks(true);
    loop {
        let token = tokens.next_token();
        match token.kind() {
            TokenKind::Alpha | TokenKind::Numeric => visit(token.as_bytes()),
            TokenKind::Eof => return,
            _ => {}
        }
    }
}

impl<'a> Index<'a> {
    fn add(&self, path: &'a Path, text: &Text) {
        // Count within the document first, so that each word reaches the shared table once.
        let scratch = Arena::new();
        let (mut counts, mut words) = (HashMap::<&[u8], u32, RandomState>::default(), 0);
        each_word(text.as_str(), |word| {
            words += 1;
            match counts.get_mut(word) {
                Some(count) => *count = count.saturating_add(1),
                None => _ = counts.insert(scratch.alloc_slice(word), 1),
            }
        });
        let document =
            self.documents.push(Document { path, words, bytes: text.source_len() as u64 });
        let document = u32::try_from(document).expect("at most 2^32 files");
        for (word, count) in counts {
            self.postings
                .get_or_insert_with(word, DynamicArray::new_in)
                .push(Posting { document, count });
        }
    }

    /// The documents that hold any of `terms`, best first.
    fn rank(&self, terms: &[Vec<u8>], total_words: u64) -> Vec<(f64, &'a Path)> {
        const K1: f64 = 1.2;
        const B: f64 = 0.75;
        let total = self.documents.len() as f64;
        let mut scores: HashMap<&Path, f64> = HashMap::new();
        for postings in terms.iter().filter_map(|term| self.postings.get(term.as_slice())) {
            let rarity = ((total + 1.0) / (postings.len() as f64 + 0.5)).ln();
            for posting in postings {
                let (document, count) =
                    (&self.documents[posting.document as usize], f64::from(posting.count));
                let length = document.words as f64 * total / total_words as f64;
                *scores.entry(document.path).or_default() +=
                    rarity * count * (K1 + 1.0) / (count + K1 * (1.0 - B + B * length));
            }
        }
        let mut ranked: Vec<_> = scores.into_iter().map(|(path, score)| (score, path)).collect();
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
        ranked
    }
}

fn files_under(folder: &Path) -> Result<Vec<PathBuf>> {
    folder.read_dir().with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let mut files = Vec::new();
    for entry in WalkDir::new(folder).follow_links(true) {
        match entry {
            Ok(entry) if entry.file_type().is_file() => files.push(entry.into_path()),
            Ok(entry) if entry.file_type().is_dir() => {}
            Ok(entry) => eprintln!("skipped {}: not a regular file", entry.path().display()),
            Err(error) => eprintln!("skipped: {error}"),
        }
    }
    Ok(files)
}

fn main() -> Result<()> {
    let (args, started) = (Args::parse(), Instant::now());
    let mut terms = Vec::new();
    each_word(&args.query.join(" "), |word| terms.push(word.to_vec()));
    ensure!(!terms.is_empty(), "the query has no words or numbers in it");
    let files = files_under(&args.folder)?;

    let arena = Arena::new();
    let index = Index { postings: HashTable::new_in(&arena), documents: DynamicArray::new() };
    let (next, progress) = (AtomicUsize::new(0), ProgressBar::new(files.len() as u64));
    let work = || {
        while let Some(path) = files.get(next.fetch_add(1, Relaxed)) {
            match Text::read(path) {
                Ok(text) => {
                    if text.is_guessed() {
                        progress.suspend(|| {
                            eprintln!("guessed {} for {}", text.encoding(), path.display())
                        });
                    }
                    index.add(path, &text);
                }
                Err(error) => {
                    progress.suspend(|| eprintln!("skipped: {:#}", anyhow::Error::new(error)))
                }
            }
            progress.inc(1);
        }
    };
    let threads =
        args.threads.map_or_else(thread::available_parallelism, |asked| Ok(asked.into()))?;
    thread::scope(|scope| (0..threads.get().min(files.len())).for_each(|_| _ = scope.spawn(work)));
    progress.finish_and_clear();
    let seconds = started.elapsed().as_secs_f64();

    let words = index.documents.iter().map(|document| document.words).sum();
    let bytes: u64 = index.documents.iter().map(|document| document.bytes).sum();
    let (ranked, mut out) = (index.rank(&terms, words), io::stdout().lock());
    if ranked.is_empty() {
        writeln!(out, "no matches")?;
    }
    for (score, path) in ranked.iter().take(args.top) {
        writeln!(out, "{score:8.4}  {}", path.display())?;
    }
    let (files, rate, memory) =
        (index.documents.len(), bytes as f64 / 1e6 / seconds, arena.capacity() as f64 / 1e6);
    // The arena frees the postings all at once, so there is no need to visit them.
    std::mem::forget(index.postings);
    Ok(writeln!(
        out,
        "\n{files} files, {words} tokens, {rate:.0} MB/s, {memory:.1} MB of memory in the index"
    )?)
}
