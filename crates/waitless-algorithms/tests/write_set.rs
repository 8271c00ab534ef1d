//! The write set against plain byte arrays.
#![cfg(not(waitless_loom))]

use std::ops::{Bound, RangeBounds};

use waitless_algorithms::write_set::{Entry, Error, WriteSet};
use waitless_reclaim::sync::{AtomicU64, Ordering::SeqCst};
use waitless_testkit::{Rng, seeded};

type Bounds = (Bound<usize>, Bound<usize>);

fn words(len: usize) -> Vec<AtomicU64> {
    (0..len).map(|_| AtomicU64::new(0)).collect()
}

fn bytes(memory: &[AtomicU64]) -> Vec<u8> {
    memory.iter().flat_map(|word| word.load(SeqCst).to_ne_bytes()).collect()
}

/// A set and its model, which every call keeps equal.
struct Pair<'a> {
    memory: &'a [AtomicU64],
    set: WriteSet<'a>,
    plain: Vec<u8>,
    buffered: Vec<Option<u8>>,
}

impl<'a> Pair<'a> {
    fn new(memory: &'a [AtomicU64]) -> Self {
        let plain = bytes(memory);
        Self { memory, set: WriteSet::new(memory), buffered: vec![None; plain.len()], plain }
    }

    fn fits(&self, offset: usize, len: usize) -> Result<(), Error> {
        let size = self.plain.len();
        let fits = offset <= size && len <= size - offset;
        if fits { Ok(()) } else { Err(Error::OutOfBounds { offset, len, size }) }
    }

    fn write(&mut self, offset: usize, len: usize, rng: &mut Rng) {
        let data: Vec<_> = (0..len).map(|_| rng.u8(..)).collect();
        assert_eq!(self.set.write(offset, &data), self.fits(offset, len));
        if self.fits(offset, len).is_ok() {
            (0..len).for_each(|at| self.buffered[offset + at] = Some(data[at]));
        }
    }

    fn read(&self, offset: usize, len: usize) {
        let (mut got, mut wanted) = (vec![7; len], vec![7; len]);
        assert_eq!(self.set.read(offset, &mut got), self.fits(offset, len));
        if self.fits(offset, len).is_ok() {
            let at = |at: usize| self.buffered[at].unwrap_or(self.plain[at]);
            wanted = (offset..offset + len).map(at).collect();
        }
        assert_eq!(got, wanted);
    }

    fn filter(&mut self, range: impl RangeBounds<usize> + Clone) {
        self.set.filter(range.clone());
        for (word, buffered) in self.buffered.chunks_mut(8).enumerate() {
            if range.contains(&(word * 8)) && range.contains(&(word * 8 + 7)) {
                buffered.fill(None);
            }
        }
    }

    /// Calls `finish`, which must write out the bytes in `range` and empty the set.
    fn end(&mut self, range: impl RangeBounds<usize>, finish: impl FnOnce(&mut WriteSet<'a>)) {
        finish(&mut self.set);
        for (at, buffered) in self.buffered.iter_mut().enumerate() {
            if let Some(byte) = buffered.take().filter(|_| range.contains(&at)) {
                self.plain[at] = byte;
            }
        }
        assert!(self.set.is_empty());
    }

    fn check(&self) {
        assert_eq!(bytes(self.memory), self.plain);
        self.read(0, self.plain.len());
        let written = self.buffered.chunks(8).filter(|word| word.iter().any(Option::is_some));
        assert_eq!(self.set.len(), written.count());
        for (offset, entry) in self.set.iter() {
            let mask = std::array::from_fn(|at| self.buffered[offset + at].map_or(0, |_| 0xff));
            assert_eq!(entry.mask().to_ne_bytes(), mask);
        }
    }
}

#[test]
fn every_offset_length_and_range_of_three_words() {
    seeded(|rng| {
        let memory = words(3);
        let mut pair = Pair::new(&memory);
        for (a, b) in (0..27).flat_map(|a| (0..27).map(move |b| (a, b))) {
            pair.write(a, b, rng);
            pair.check();
            pair.read(b, a);
            pair.end(.., WriteSet::writeback);
            pair.write(0, 24, rng);
            pair.end(a..b, |set| set.rollback(a..b));
            pair.write(0, 24, rng);
            pair.filter(a..b);
            pair.check();
        }
    });
}

#[test]
fn random_calls_agree_with_a_byte_array() {
    fn offset(size: usize, rng: &mut Rng) -> usize {
        if rng.u8(..16) == 0 { usize::MAX - rng.usize(..9) } else { rng.usize(..size + 10) }
    }
    fn bounds(size: usize, rng: &mut Rng) -> Bounds {
        let start = offset(size, rng);
        let end = if rng.bool() { offset(size, rng) } else { start.wrapping_add(rng.usize(..60)) };
        let mut bound = |at| match rng.u8(..9) {
            0 => Bound::Unbounded,
            1..5 => Bound::Included(at),
            _ => Bound::Excluded(at),
        };
        (bound(start), bound(end))
    }
    seeded(|rng| {
        for len in [0, 1, 2, 9, 40, 150] {
            let (memory, size) = (words(len), len * 8);
            let mut pair = Pair::new(&memory);
            for _ in 0..2_000 {
                let range = bounds(size, rng);
                match rng.u8(..80) {
                    0 => pair.end(.., WriteSet::writeback),
                    1 => pair.end(.., WriteSet::writeback_exclusive),
                    2 => pair.end(range, |set| set.rollback(range)),
                    3 => pair.end(0..0, WriteSet::clear),
                    4..14 => pair.filter(range),
                    14..22 => pair.read(offset(size, rng), rng.usize(..40)),
                    22..28 if len > 0 => {
                        let (word, value) = (rng.usize(..len), rng.u64(..));
                        memory[word].store(value, SeqCst);
                        pair.plain[word * 8..][..8].copy_from_slice(&value.to_ne_bytes());
                    }
                    _ => pair.write(offset(size, rng), rng.usize(..30), rng),
                }
                pair.check();
            }
        }
    });
}

/// Any call here that took time in the size, past or present, would make it run for many minutes.
#[test]
fn small_jobs_stay_small_in_a_large_set() {
    const LEN: usize = 100_000;
    let memory = words(LEN);
    let mut set = WriteSet::new(&memory);
    set.write(0, &vec![1; LEN * 8]).unwrap();
    for word in (0..LEN).step_by(2) {
        set.filter(word * 8..word * 8 + 8);
    }
    assert_eq!(set.len(), LEN / 2);
    set.writeback();
    for word in 0..LEN {
        set.write(word * 8, &[9]).unwrap();
        if word % 2 == 0 {
            set.clear()
        } else {
            set.filter(..)
        }
        let mut byte = [0];
        set.read(word * 8, &mut byte).unwrap();
        assert_eq!(usize::from(byte[0]), word % 2);
    }
}

#[test]
fn an_entry_merges_only_its_own_word() {
    let memory = [AtomicU64::new(0), AtomicU64::new(0)];
    let mut entry = Entry::new(&memory[0], 0x99_11_22, 0xff_ff);
    entry.update(&Entry::new(&memory[0], 0x33_44_55, 0xff_ff_00)).unwrap();
    assert_eq!(entry.update(&Entry::new(&memory[1], 0, u64::MAX)), Err(Error::DifferentWord));
    assert_eq!((entry.value(), entry.mask()), (0x33_44_22, 0xff_ff_ff));
}

#[test]
fn an_entry_under_every_mask_and_range() {
    let word = AtomicU64::new(0);
    for bits in 0..=u8::MAX {
        let mask = std::array::from_fn(|at| (bits >> at & 1) * 0xff);
        let entry = Entry::new(&word, u64::from_ne_bytes([2; 8]), u64::from_ne_bytes(mask));
        let base = entry.address();
        for range in (base - 1..base + 10).flat_map(|a| (base - 1..base + 10).map(move |b| a..b)) {
            assert_eq!(entry.filter(range.clone()), range.start <= base && range.end >= base + 8);
            word.store(u64::from_ne_bytes([1; 8]), SeqCst);
            entry.rollback(range.clone());
            let wanted = |at: usize| 1 + u8::from(mask[at] != 0 && range.contains(&(base + at)));
            assert_eq!(word.load(SeqCst).to_ne_bytes(), std::array::from_fn(wanted));
        }
    }
}
