//! Lists the records of a journal, a native log or a Zero log.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use waitless::storage::error::Code;
use waitless::storage::log::{
    Framing, JournalReader, LogReader, LogScanner, Native, Record, ScanState, Zero,
};

/// List a journal, a native log or a Zero log: the LSN or offset, kind and length of each record, separated by tabs.
#[derive(Parser)]
struct Args {
    /// A journal's folder, or a log file or pipe, whose first bytes tell the format
    log: PathBuf,
    /// List only these kinds: numbers, or Zero's names
    #[arg(long, value_delimiter = ',', value_parser = parse_kind)]
    kind: Vec<u8>,
    /// Leave out these kinds
    #[arg(long, value_delimiter = ',', value_parser = parse_kind)]
    ignore: Vec<u8>,
    /// Add a column with Zero's name for each kind, in a Zero log
    #[arg(long)]
    names: bool,
    /// Add a column with up to this many bytes of each payload, escaped
    #[arg(long, value_name = "BYTES")]
    payload: Option<usize>,
}

fn parse_kind(text: &str) -> Result<u8, &'static str> {
    let named = || (0..=u8::MAX).find(|&kind| Zero::kind_name(kind) == Some(text));
    text.parse().ok().or_else(named).ok_or("not a number up to 255, or one of Zero's names")
}

impl Args {
    fn wants(&self, kind: u8) -> bool {
        (self.kind.is_empty() || self.kind.contains(&kind)) && !self.ignore.contains(&kind)
    }

    fn print(&self, record: Record<'_>, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{}\t{}\t{}", record.lsn(), record.kind(), record.bytes().len())?;
        if self.names {
            write!(out, "\t{}", Zero::kind_name(record.kind()).unwrap_or("retired"))?;
        }
        if let Some(most) = self.payload {
            let payload = record.payload();
            write!(out, "\t{}", payload[..most.min(payload.len())].escape_ascii())?;
        }
        writeln!(out)
    }

    fn scan(
        &self,
        framing: impl Framing,
        mut input: impl Read,
        out: &mut impl Write,
    ) -> Result<()> {
        let mut scanner = LogScanner::new(framing, 1 << 20);
        for kind in (0..=u8::MAX).filter(|&kind| !self.wants(kind)) {
            scanner.ignore(kind);
        }
        let mut block = vec![0; scanner.block_size()];
        while scanner.state() == ScanState::NeedMore {
            let (filled, mut pos) = (input.read(&mut block)?, 0);
            if filled == 0 {
                break;
            }
            while let Some(record) = scanner.next_record(&block[..filled], &mut pos)? {
                self.print(record, out)?;
            }
        }
        Ok(scanner.finish()?)
    }

    /// Unlike a scanner, a reader can tell the torn tail of a crash from damage.
    fn read(&self, out: &mut impl Write) -> Result<()> {
        let mut reader = LogReader::open(&self.log)?;
        while let Some(record) = reader.next_record()? {
            if self.wants(record.kind()) {
                self.print(record, out)?;
            }
        }
        if reader.tail().is_some() {
            out.flush()?;
            eprintln!("logdump: an unfinished write follows byte {}", reader.position());
        }
        Ok(())
    }

    fn read_journal(&self, out: &mut impl Write) -> Result<()> {
        let mut reader = JournalReader::open(&self.log)?;
        ensure!(
            reader.identity().is_some(),
            "{} is a directory with no journal",
            self.log.display()
        );
        while let Some(record) = reader.next_record()? {
            if self.wants(record.kind()) {
                self.print(record, out)?;
            }
        }
        if let Some(tail) = reader.tail().filter(|tail| !tail.is_blank) {
            out.flush()?;
            eprintln!("logdump: an unfinished write follows LSN {}", tail.offset);
        }
        Ok(())
    }

    fn dump(&mut self, out: &mut impl Write) -> Result<()> {
        if self.log.is_dir() {
            self.names = false;
            return self.read_journal(out);
        }
        let name = self.log.display().to_string();
        let (file, start) = self.open().with_context(|| format!("cannot read {name}"))?;
        ensure!(!start.starts_with(b"\x1f\x8b"), "{name} is compressed: unpack it first");
        let input = start.as_slice().chain(&file);
        if Native::default()
            .read_file_header(&start)
            .is_err_and(|error| error.code() == Code::NOT_A_LOG)
        {
            return self.scan(Zero, input, out).with_context(|| format!("{name}, as a Zero log"));
        }
        self.names = false;
        if file.metadata()?.is_file() {
            self.read(out)
        } else {
            self.scan(Native, input, out).context(name)
        }
    }

    /// Opens the log, and reads enough of it to tell the format.
    fn open(&self) -> io::Result<(File, Vec<u8>)> {
        let (file, mut start) = (File::open(&self.log)?, Vec::new());
        (&file).take(Native.file_header_len() as u64).read_to_end(&mut start)?;
        Ok((file, start))
    }
}

fn main() -> ExitCode {
    let mut out = BufWriter::new(io::stdout().lock());
    let dumped = Args::parse().dump(&mut out);
    let closed = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match dumped.and(out.flush().map_err(Into::into)) {
        Err(error) if !error.downcast_ref().is_some_and(closed) => {
            eprintln!("logdump: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
