//! Checks the log scanner against Zero's own listings of sample logs.

use anyhow::{Context, Result, bail, ensure};
use waitless_storage::log::{LogScanner, Zero};

/// Returns the number of records, or describes the first that differs at any block size.
pub(super) fn compare(log: &[u8], listing: &[u8]) -> Result<usize> {
    let listing = std::str::from_utf8(listing).context("the listing is not text")?;
    let powers_of_two = (0..=20).map(|power| 1 << power);
    for size in powers_of_two.chain([3, 7, 23, 41, 1000, 8191, 24_575, 24_576, 24_577]) {
        compare_at(log, listing, size).with_context(|| format!("in blocks of {size}"))?;
    }
    Ok(listing.lines().count())
}

fn compare_at(log: &[u8], listing: &str, block_size: usize) -> Result<()> {
    let mut scanner = LogScanner::new(Zero, block_size);
    let mut lines = listing.lines();
    for block in log.chunks(block_size) {
        let mut pos = 0;
        while let Some(record) = scanner.next_record(block, &mut pos)? {
            let (offset, bytes) = (record.offset(), record.bytes());
            let ours = format!("{offset}\t{}\t{}", record.kind(), bytes.len());
            let theirs = lines.next().unwrap_or("the end");
            ensure!(ours == theirs, "expected {theirs:?}, got {ours:?}");
            ensure!(log[offset as usize..].starts_with(bytes), "wrong bytes in record {ours:?}");
        }
    }
    if let Some(theirs) = lines.next() {
        bail!("expected {theirs:?}, got the end");
    }
    Ok(scanner.finish()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_difference_fails() {
        let mut log = [0; 64];
        log[..3].copy_from_slice(&[48, 0, Zero::SKIP]);
        assert_eq!(compare(&log, b"0\t2\t48\n").unwrap(), 1);
        for listing in ["", "8\t2\t48\n", "0\t1\t48\n", "0\t2\t56\n", "0\t2\t48\n48\t0\t0\n"] {
            assert!(compare(&log, listing.as_bytes()).is_err(), "{listing:?}");
        }
    }
}
