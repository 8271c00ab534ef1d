//! Lists the tokens of a text file, however it was saved.
//!
//! ```text
//! cargo run -p waitless-storage --example tokens -- FILE [ENCODING]
//! ```

use std::env;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use waitless_storage::error::{Code, Result, fail};
use waitless_storage::text::Text;
use waitless_storage::token::{TokenKind, Tokenizer};

fn run() -> Result<()> {
    let text = match &env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [path] => Text::read(path)?,
        [path, encoding] => Text::read_as(path, &encoding.to_string_lossy())?,
        _ => fail!(Code::BAD_ARGUMENT, "expected FILE [ENCODING]"),
    };
    if text.is_guessed() {
        eprintln!("note: guessed {}; if that is wrong, name the encoding", text.encoding());
    }
    if text.is_damaged() {
        eprintln!("note: some bytes are not valid {}", text.encoding());
    }

    let mut out = BufWriter::new(io::stdout().lock());
    let mut tokens = Tokenizer::new(text.as_str().as_bytes());
    loop {
        let token = tokens.next_token();
        if token.kind() == TokenKind::Eof {
            return Ok(out.flush()?);
        }
        writeln!(out, "{}\t{}", token.kind().name(), String::from_utf8_lossy(token.as_bytes()))?;
    }
}

fn main() -> ExitCode {
    match run() {
        Err(error) if error.io_error().map(io::Error::kind) != Some(io::ErrorKind::BrokenPipe) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
