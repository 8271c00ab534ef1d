//! The bytes of a native log, as `docs/log.md` specifies them. They never change.

use crc_fast::{CrcAlgorithm, Digest};

pub(super) const MAGIC: [u8; 8] = *b"\x89WLLOG\r\n";
/// The length of the file header: magic, version, the log's identity, checksum.
pub(super) const FILE_HEADER: usize = 24;
/// The length of the header of a frame, which is a record or a mark.
pub(super) const HEADER: usize = 12;
/// The length of a mark: a frame header, the log's identity, the durable length.
pub(super) const MARK: usize = HEADER + 16;
pub(super) const MAX_PAYLOAD: usize = 64 << 20;

pub(super) const RECORD_TAG: u8 = b'R';
/// A record that counts only if the rest of its batch follows. The last of a batch has the plain tag.
pub(super) const BATCH_TAG: u8 = b'B';
pub(super) const MARK_TAG: u8 = b'M';

/// What a file is for, which is also the version in its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Log = 1,
    /// It may have batches, and its first record says where it belongs in a journal.
    Segment = 2,
}

#[inline]
pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..at + N].try_into().expect("the range is N long")
}

pub(super) fn file_header(version: u32, id: u64) -> [u8; FILE_HEADER] {
    let mut header = [0; FILE_HEADER];
    header[..8].copy_from_slice(&MAGIC);
    header[8..12].copy_from_slice(&version.to_le_bytes());
    header[12..20].copy_from_slice(&id.to_le_bytes());
    let checksum = crc(0, &header[..20]);
    header[20..].copy_from_slice(&checksum.to_le_bytes());
    header
}

/// The version in the first 12 bytes of a file.
pub(super) fn version(header: &[u8]) -> u32 {
    u32::from_le_bytes(field(header, 8))
}

/// The log's identity, if the whole file header is intact.
pub(super) fn identity(header: &[u8]) -> Option<u64> {
    let id = u64::from_le_bytes(field(header, 12));
    (header == file_header(version(header), id)).then_some(id)
}

/// The first 8 bytes of a frame. They check themselves, so that a damaged length is refused
/// before anyone waits for that many bytes.
#[inline]
fn shape(len: u32, kind: u8, tag: u8) -> u64 {
    let fields = u64::from(len) | u64::from(kind) << 32 | u64::from(tag) << 40;
    let check = !(fields ^ fields >> 16 ^ fields >> 32) & 0xffff;
    fields | check << 48
}

/// The length of the frame that starts with `header`, unless no frame starts that way.
#[inline]
pub(super) fn frame_len(header: &[u8]) -> Option<usize> {
    let (len, kind, tag) = (u32::from_le_bytes(field(header, 0)), kind(header), tag(header));
    let allowed = match tag {
        RECORD_TAG | BATCH_TAG => len as usize <= MAX_PAYLOAD,
        MARK_TAG => len as usize == MARK - HEADER && kind == 0,
        _ => false,
    };
    (allowed && u64::from_le_bytes(field(header, 0)) == shape(len, kind, tag))
        .then(|| HEADER + len as usize)
}

#[inline]
pub(super) fn kind(frame: &[u8]) -> u8 {
    frame[4]
}

#[inline]
pub(super) fn tag(frame: &[u8]) -> u8 {
    frame[5]
}

/// Continues a CRC-32C, which starts at 0.
#[inline]
pub(super) fn crc(so_far: u32, bytes: &[u8]) -> u32 {
    if so_far == 0 {
        return crc_fast::crc32_iscsi(bytes);
    }
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, (!so_far).into());
    digest.update(bytes);
    digest.finalize() as u32
}

/// The part of a frame's checksum that covers its length, kind, position and log. The payload's part
/// is separate so that it can be summed before the writer's lock is taken.
#[inline]
fn placement(shape: u64, id: u64, offset: u64) -> u32 {
    crc(0, &(u128::from(shape) | u128::from(offset) << 64).to_le_bytes()) ^ id as u32
}

/// What the CRC-32C of the payload must be, if `header` belongs at `offset` of log `id`.
#[inline]
pub(super) fn payload_checksum(header: &[u8], id: u64, offset: u64) -> u32 {
    u32::from_le_bytes(field(header, 8))
        ^ placement(u64::from_le_bytes(field(header, 0)), id, offset)
}

/// A frame header that lacks only its position.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    shape: u64,
    checksum: u32,
}

impl Draft {
    /// `payload` is at most [`MAX_PAYLOAD`] long.
    #[inline]
    pub(super) fn new(kind: u8, tag: u8, payload: &[u8]) -> Self {
        Self { shape: shape(payload.len() as u32, kind, tag), checksum: crc(0, payload) }
    }

    /// The same record, with another tag.
    pub(super) fn tagged(self, tag: u8) -> Self {
        Self { shape: shape(self.shape as u32, (self.shape >> 32) as u8, tag), ..self }
    }

    /// The length of the payload.
    pub(super) fn len(self) -> usize {
        self.shape as u32 as usize
    }

    #[inline]
    pub(super) fn header(self, id: u64, offset: u64) -> [u8; HEADER] {
        let checksum = self.checksum ^ placement(self.shape, id, offset);
        let mut header = [0; HEADER];
        header[..8].copy_from_slice(&self.shape.to_le_bytes());
        header[8..].copy_from_slice(&checksum.to_le_bytes());
        header
    }
}

/// The statement that the first `durable` bytes of log `id` had been synced.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) id: u64,
    pub(super) durable: u64,
}

impl Mark {
    pub(super) fn encode(self, offset: u64) -> [u8; MARK] {
        let mut frame = [0; MARK];
        let (header, payload) = frame.split_at_mut(HEADER);
        payload[..8].copy_from_slice(&self.id.to_le_bytes());
        payload[8..].copy_from_slice(&self.durable.to_le_bytes());
        header.copy_from_slice(&Draft::new(0, MARK_TAG, payload).header(self.id, offset));
        frame
    }

    /// Reads the fields of [`MARK`] bytes, without checking them.
    pub(super) fn decode(frame: &[u8]) -> Self {
        let [id, durable] = [HEADER, HEADER + 8].map(|at| u64::from_le_bytes(field(frame, at)));
        Self { id, durable }
    }
}
