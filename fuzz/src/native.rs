//! Native logs built from `docs/log.md` alone, so that their checksums pass, and then damaged.

use crc_fast::crc32_iscsi as crc;

use crate::{Choices, Owned};

/// A damaged log, and what the manual says that it holds.
pub struct DamagedLog {
    pub bytes: Vec<u8>,
    /// The records before the first damaged frame.
    pub records: Vec<Owned>,
    /// Where the intact frames end; 0 if the file header is damaged.
    pub flaw: usize,
    /// Whether an intact mark claims that the byte at `flaw` was durable.
    pub is_claimed: bool,
}

fn frame(file: &mut Vec<u8>, kind: u8, tag: u8, payload: &[u8]) {
    let [a, b, c, d] = (payload.len() as u32).to_le_bytes();
    let shape = [a, b, c, d, kind, tag, !(a ^ c ^ kind), !(b ^ d ^ tag)];
    let place = crc([shape, (file.len() as u64).to_le_bytes()].as_flattened());
    let sum = crc(payload) ^ place ^ u32::from_le_bytes(file[12..16].try_into().unwrap());
    file.extend_from_slice(&[&shape[..], &sum.to_le_bytes(), payload].concat());
}

impl DamagedLog {
    pub fn new(choices: &mut Choices<'_>) -> Self {
        let id = [(); 8].map(|()| choices.byte());
        let mut file = [&b"\x89WLLOG\r\n\x01\0\0\0"[..], &id].concat();
        file.extend(crc(&file).to_le_bytes());
        let (mut starts, mut records, mut marks) = (vec![0, file.len()], Vec::new(), Vec::new());
        for _ in 0..choices.byte() % 16 {
            let (start, choice, size) = (file.len(), choices.byte(), usize::from(choices.byte()));
            if choice % 4 == 0 {
                let durable = starts[starts.len() - 1 - size % starts.len()].max(24);
                frame(&mut file, 0, b'M', [id, (durable as u64).to_le_bytes()].as_flattened());
                marks.push((start..file.len(), durable));
            } else {
                let payload = match choice {
                    // About one of the reader's blocks.
                    255 if start < 70_000 => vec![choices.byte(); (64 << 10) + 64 - size],
                    // A copy of earlier frames, marks and all.
                    224.. => file[start.saturating_sub(size)..].to_vec(),
                    _ => choices.bytes(size % 48).to_vec(),
                };
                let kind = choices.byte();
                frame(&mut file, kind, b'R', &payload);
                records.push((start as u64, kind, payload));
            }
            starts.push(file.len());
        }

        let mut bytes = file.clone();
        for _ in 0..choices.byte() % 4 {
            damage(&mut bytes, &starts, choices);
        }
        let intact = |range: std::ops::Range<usize>| bytes.get(range.clone()) == file.get(range);
        let broken = starts.windows(2).find(|pair| !intact(pair[0]..pair[1]));
        let flaw = broken.map_or(file.len(), |pair| pair[0]);
        records.retain(|record| record.0 < flaw as u64);
        let is_claimed = marks.into_iter().any(|(place, durable)| durable > flaw && intact(place));
        Self { bytes, records, flaw, is_claimed }
    }
}

fn damage(bytes: &mut Vec<u8>, starts: &[usize], choices: &mut Choices<'_>) {
    let len = bytes.len();
    let mut place = || {
        let start = starts[usize::from(choices.byte()) % starts.len()];
        (start + usize::from(choices.byte() % 64)).min(len)
    };
    let (at, other) = (place(), place());
    let (from, to) = (at.min(other), at.max(other));
    match choices.byte() % 7 {
        0 if at < len => bytes[at] ^= choices.byte(),
        1 => bytes.truncate(at),
        2 => bytes[from..to].fill(0),
        3 => bytes[at..].fill(0),
        4 => bytes.resize(len + usize::from(choices.byte()), choices.byte()),
        5 => drop(bytes.drain(from..to)),
        _ => {
            let count = usize::from(choices.byte()).min(len - to);
            bytes.copy_within(other..other + count, at);
        }
    }
}
