//! The tokenizer beside tantivy's `SimpleTokenizer` with `LowerCaser`.
//!
//! Both read the same text and hand each token's text and offset to the same consumer. Markup is
//! stripped first, since tantivy would read it as words. Ours also yields punctuation, and folds
//! accents as well as case.

use std::hint::black_box;
use std::time::Duration;

use tantivy::tokenizer::{
    LowerCaser, SimpleTokenizer, TokenFilter, TokenStream, Tokenizer as TantivyTokenizer,
};
use waitless::storage::token::{TokenKind, Tokenizer};
use waitless_benches::{Suite, Work, corpus, timed};

const ENGLISH: &[(&str, &str)] = &[
    ("English prose", "alice.txt"),
    ("English verse", "dream.xml"),
    ("English topics", "trec-topics.sgml"),
];
const OTHER_SCRIPTS: &[(&str, &str)] = &[
    ("German", "udhr_deu_1996.xml"),
    ("Greek", "udhr_ell_polytonic.xml"),
    ("Russian", "udhr_rus.xml"),
    ("Arabic", "udhr_arb.xml"),
    ("Hindi", "udhr_hin.xml"),
    ("Chinese", "udhr_cmn_hans.xml"),
    ("Japanese", "batch-ja.xml"),
    ("Korean", "udhr_kor.xml"),
];

/// What the consumer has seen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Digest {
    tokens: usize,
    sum: usize,
}

impl Digest {
    #[inline]
    fn add(&mut self, text: &str, offset: usize) {
        self.tokens += 1;
        self.sum = self.sum.wrapping_add(black_box(text).len() + offset);
    }
}

fn ours(text: &str, keep_marks: bool) -> Digest {
    let mut digest = Digest::default();
    let mut tokens = Tokenizer::new(text.as_bytes()).keep_marks(keep_marks);
    loop {
        let token = tokens.next_token();
        if token.kind() == TokenKind::Eof {
            return digest;
        }
        digest.add(token.as_str().expect("the text is UTF-8"), token.range().start);
    }
}

/// The tokenizer is reused, and is not boxed in a `TextAnalyzer`: tantivy's fastest form.
fn theirs(text: &str, tokenizer: &mut impl TantivyTokenizer) -> Digest {
    let mut digest = Digest::default();
    let mut tokens = tokenizer.token_stream(text);
    while let Some(token) = tokens.next() {
        digest.add(&token.text, token.offset_from);
    }
    digest
}

/// Times `read`, and checks that it always gives the same answer.
fn batch(mut read: impl FnMut() -> Digest) -> impl FnMut() -> Duration {
    let expected = read();
    assert!(expected.tokens > 0);
    move || timed(|| assert_eq!(read(), expected))
}

fn without_markup(document: &str) -> String {
    let mut text = String::new();
    let mut copied = 0;
    let mut tokens = Tokenizer::new(document.as_bytes());
    loop {
        let token = tokens.next_token();
        match token.kind() {
            TokenKind::Alpha | TokenKind::Numeric | TokenKind::Other => {}
            TokenKind::Eof => return text + &document[copied..],
            _ => {
                text.push_str(&document[copied..token.range().start]);
                text.push(' ');
                copied = token.range().end;
            }
        }
    }
}

fn main() {
    let mut suite = Suite::new("tokenizer");
    for (group, documents) in [("English", ENGLISH), ("Other scripts", OTHER_SCRIPTS)] {
        let mut ratios = Vec::new();
        for (name, file) in documents {
            let Some(document) = corpus::document(file) else { continue };
            let text = without_markup(&document);
            for (keep_marks, suffix) in [(false, ""), (true, ", keep_marks")] {
                let mut peer = LowerCaser.transform(SimpleTokenizer::default());
                let outcome = suite
                    .row(format!("{name}{suffix}"), Work::Bytes(text.len() as u64))
                    .with("waitless", batch(|| ours(black_box(&text), keep_marks)))
                    .with("tantivy", batch(|| theirs(black_box(&text), &mut peer)))
                    .run();
                ratios.extend(outcome.map(|outcome| outcome.against_best()));
            }
        }
        suite.mean(&format!("{group}, against tantivy"), ratios);
    }
    suite.finish();
}
