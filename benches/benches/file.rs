//! Small reads and writes through `File`, beside `BufReader` and `BufWriter`.
//!
//! The standard types run twice: as they come (8 KiB), and with a buffer as large as ours.

use std::fs;
use std::hint::black_box;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::Duration;

use waitless::storage::file::File;
use waitless_benches::{Suite, Work, timed};

const TOTAL: usize = 4 << 20;
const SAME: usize = File::DEFAULT_BUFFER_SIZE;

/// How the data is cut into calls.
trait Pieces: Copy {
    /// The length of the piece that starts at `offset`.
    fn length(self, offset: usize) -> usize;
}

/// A length that the compiler knows, as when reading or writing integers.
#[derive(Clone, Copy)]
struct Fixed<const N: usize>;

impl<const N: usize> Pieces for Fixed<N> {
    fn length(self, _: usize) -> usize {
        N
    }
}

/// 1 to 32 bytes, as with words or short records.
#[derive(Clone, Copy)]
struct Varied<'a>(&'a [u8]);

impl Pieces for Varied<'_> {
    fn length(self, offset: usize) -> usize {
        (usize::from(self.0[offset] % 32) + 1).min(TOTAL - offset)
    }
}

/// Sums the last byte of each piece, which `last_byte` gets from the piece's offset and length.
fn checksum(pieces: impl Pieces, mut last_byte: impl FnMut(usize, usize) -> u8) -> u64 {
    let (mut offset, mut sum) = (0, 0);
    while offset < TOTAL {
        let length = pieces.length(offset);
        sum += u64::from(last_byte(offset, length));
        offset += length;
    }
    sum
}

#[inline(never)]
fn read(mut from: impl Read, pieces: impl Pieces, expected: u64) -> Duration {
    let mut piece = [0; 256];
    timed(|| {
        let sum = checksum(pieces, |_, length| {
            from.read_exact(&mut piece[..length]).unwrap();
            black_box(&piece)[length - 1]
        });
        assert_eq!(sum, expected);
    })
}

#[inline(never)]
fn write(mut to: impl Write, pieces: impl Pieces, data: &[u8], path: &Path) -> Duration {
    let time = timed(|| {
        let mut offset = 0;
        while offset < TOTAL {
            let length = pieces.length(offset);
            to.write_all(&data[offset..][..length]).unwrap();
            offset += length;
        }
        to.flush().unwrap();
    });
    assert!(fs::read(path).unwrap() == data);
    fs::remove_file(path).unwrap();
    time
}

fn rows(suite: &mut Suite, label: &str, pieces: impl Pieces, data: &[u8]) -> Vec<f64> {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (&folder.path().join("input"), &folder.path().join("output"));
    fs::write(input, data).unwrap();
    let sum = checksum(pieces, |offset, length| data[offset + length - 1]);
    let (open, create) = (|| fs::File::open(input).unwrap(), || fs::File::create(output).unwrap());

    let reads = suite
        .row(format!("read {label}"), Work::Bytes(TOTAL as u64))
        .with("waitless", || read(File::open(input, "r").unwrap(), pieces, sum))
        .with("BufReader", || read(BufReader::new(open()), pieces, sum))
        .with("BufReader 64 KiB", || read(BufReader::with_capacity(SAME, open()), pieces, sum))
        .run();
    let writes = suite
        .row(format!("write {label}"), Work::Bytes(TOTAL as u64))
        .with("waitless", || write(File::open(output, "w").unwrap(), pieces, data, output))
        .with("BufWriter", || write(BufWriter::new(create()), pieces, data, output))
        .with("BufWriter 64 KiB", || {
            write(BufWriter::with_capacity(SAME, create()), pieces, data, output)
        })
        .run();
    [reads, writes].iter().flatten().map(|outcome| outcome.against_best()).collect()
}

fn main() {
    let mut rng = fastrand::Rng::with_seed(1);
    let data: Vec<u8> = (0..TOTAL).map(|_| rng.u8(..)).collect();
    let mut suite = Suite::new("file");
    let ratios = [
        rows(&mut suite, "1 byte", Fixed::<1>, &data),
        rows(&mut suite, "8 bytes", Fixed::<8>, &data),
        rows(&mut suite, "64 bytes", Fixed::<64>, &data),
        rows(&mut suite, "1 to 32 bytes", Varied(&data), &data),
    ];
    suite.mean("Small reads and writes against the best peer", ratios.concat());
    suite.finish();
}
