//! The record layout of the Zero storage manager.

use super::scanner::OFFSET_BITS;
use super::{Frame, Framing};
use crate::error::{Code, Error, Result};

/// The framing of the Zero storage manager's log partitions, little-endian.
///
/// A record has a header of 40 bytes (24 in a single-log system transaction), a payload padded to a
/// multiple of 8, and its own LSN. [`Record::payload`](super::Record::payload) includes the padding.
/// The layout has no checksum, so only an impossible length or kind is detected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zero;

const MAX_LEN: usize = 3 * 8192;
const TRAILER_LEN: usize = 8;

/// The name of each kind, empty if it is retired.
#[rustfmt::skip]
const NAMES: [&str; 50] = [
    "comment", "compensate", "skip", "chkpt_begin", "", "", "", "warmup_done", "alloc_format",
    "evict_page", "add_backup", "xct_abort", "fetch_page", "xct_end", "", "xct_latency_dump",
    "alloc_page", "dealloc_page", "create_store", "append_extent", "loganalysis_begin",
    "loganalysis_end", "redo_done", "undo_done", "restore_begin", "restore_segment", "restore_end",
    "stnode_format", "page_img_format", "update_emlsn", "btree_norec_alloc", "btree_insert",
    "btree_insert_nonghost", "btree_update", "btree_overwrite", "btree_ghost_mark",
    "btree_ghost_reclaim", "btree_ghost_reserve", "btree_foster_adopt", "", "", "", "",
    "btree_split", "btree_compress_page", "tick_sec", "tick_msec", "benchmark_start", "page_write",
    "page_read",
];

/// Where the payload starts, by kind: single-log system transactions have the short header.
const PAYLOAD_START: [u8; NAMES.len()] = {
    let mut starts = [40; NAMES.len()];
    let mut kind = 0;
    while kind < starts.len() {
        if matches!(kind, 8 | 16..=19 | 27 | 29 | 30 | 36..=38 | 43 | 44) {
            starts[kind] = 24;
        }
        kind += 1;
    }
    starts
};

impl Zero {
    /// The kind of the record that ends a partition.
    #[doc(alias = "t_skip")]
    pub const SKIP: u8 = 2;

    /// Zero's name for a kind, if it is in use.
    pub fn kind_name(kind: u8) -> Option<&'static str> {
        NAMES.get(usize::from(kind)).copied().filter(|name| !name.is_empty())
    }

    /// The LSN of the first record of the file `log.<partition>`. Add an offset for any other.
    #[doc(alias = "lsn_t")]
    pub const fn first_lsn(partition: u16) -> u64 {
        (partition as u64) << OFFSET_BITS
    }
}

impl Framing for Zero {
    #[inline]
    fn header_len(&self) -> usize {
        3
    }

    #[inline]
    fn max_record_len(&self) -> usize {
        MAX_LEN
    }

    #[inline]
    fn parse(&self, _offset: u64, header: &[u8]) -> Result<Frame> {
        let &[low, high, kind, ..] = header else { return Err(Code::END_OF_FILE.into()) };
        let len = usize::from(u16::from_le_bytes([low, high]));
        match PAYLOAD_START.get(usize::from(kind)).map(|&start| usize::from(start)) {
            Some(start) if len % 8 == 0 && (start + TRAILER_LEN..=MAX_LEN).contains(&len) => {
                let frame = Frame::new(kind, len).with_payload(start..len - TRAILER_LEN);
                Ok(frame.ends_partition(kind == Self::SKIP))
            }
            _ => Err(impossible(kind, len)),
        }
    }
}

#[cold]
fn impossible(kind: u8, len: usize) -> Error {
    Error::new(Code::CORRUPT).with_message(if usize::from(kind) < NAMES.len() {
        format!("impossible length {len} for a record of kind {kind}")
    } else {
        format!("impossible record kind {kind}")
    })
}
