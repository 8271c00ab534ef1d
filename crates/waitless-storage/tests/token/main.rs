//! The tokenizer, through its public interface.

mod jass_bugs;
mod limits;
mod marks;
mod model;
mod properties;
mod rules;

use std::fmt;
use std::ops::Range;

use proptest::test_runner::{Config, RngSeed};
use waitless_storage::token::{TokenKind, Tokenizer};

/// A token that owns its text.
#[derive(Clone, PartialEq)]
struct Owned {
    kind: TokenKind,
    text: Vec<u8>,
    range: Range<usize>,
}

impl fmt::Debug for Owned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} {:?}", self.kind, String::from_utf8_lossy(&self.text), self.range)
    }
}

/// Every token before the end, which is checked too.
fn tokenize(input: &[u8], keep_marks: bool) -> Vec<Owned> {
    let mut tokenizer = Tokenizer::new(input).keep_marks(keep_marks);
    let mut tokens = Vec::new();
    loop {
        let token = tokenizer.next_token();
        assert_eq!(token.count(), 1);
        if token.kind() == TokenKind::Eof {
            assert_eq!((token.as_str(), token.range()), (Some(""), input.len()..input.len()));
            assert_eq!(tokenizer.next_token().kind(), TokenKind::Eof);
            return tokens;
        }
        tokens.push(Owned {
            kind: token.kind(),
            text: token.as_bytes().into(),
            range: token.range(),
        });
    }
}

/// The tokens as `kind:text`, joined by `|`.
fn listing(input: impl AsRef<[u8]>, keep_marks: bool) -> String {
    let show = |token: &Owned| format!("{}:{}", token.kind, String::from_utf8_lossy(&token.text));
    tokenize(input.as_ref(), keep_marks).iter().map(show).collect::<Vec<_>>().join("|")
}

#[track_caller]
fn check(input: impl AsRef<[u8]>, expected: &str) {
    assert_eq!(listing(input, false), expected);
}

/// A fixed seed, unless `PROPTEST_RNG_SEED` gives another.
fn seeded() -> Config {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    config.cases *= 8;
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}
