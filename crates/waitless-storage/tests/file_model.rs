//! `File` against an unbuffered `std::fs::File`, under seeded random use in every mode.

use std::fs;
use std::io::{BufRead, Read, Seek, SeekFrom, Write};
use std::path::Path;

use fastrand::Rng;
use waitless_storage::file::File;

struct Pair {
    ours: File,
    model: fs::File,
    read: u64,
    written: u64,
}

impl Pair {
    fn open(folder: &Path, mode: &str, rng: &mut Rng) -> Self {
        let contents = bytes(rng, 300);
        let [ours, model] = ["ours", "model"].map(|name| folder.join(name));
        fs::write(&ours, &contents).unwrap();
        fs::write(&model, &contents).unwrap();
        let open = |path: &Path| {
            let (first, both) = (&mode[..1], mode.ends_with('+'));
            let mut options = fs::File::options();
            options.read(both || first == "r").write(both || first != "r");
            let mut file = options.append(first == "a").truncate(first == "w").open(path).unwrap();
            if mode == "a" {
                file.seek(SeekFrom::End(0)).unwrap();
            }
            file
        };
        let adopt = cfg!(all(unix, not(waitless_portable))) && rng.bool();
        let ours = if adopt { File::from_std(open(&ours)) } else { File::open(&ours, mode) };
        Self { ours: ours.unwrap(), model: open(&model), read: 0, written: 0 }
    }

    /// Checks that the model's next bytes, up to `wanted`, are `got`, or that both fail.
    fn expect_read(&mut self, wanted: usize, got: Option<&[u8]>) {
        let mut expected = Vec::new();
        let result = (&self.model).take(wanted as u64).read_to_end(&mut expected);
        assert_eq!(got, result.ok().map(|_| &expected[..]));
        self.read += expected.len() as u64;
    }

    fn step(&mut self, rng: &mut Rng) {
        let limit = if rng.bool() { 8 } else { 100 };
        let mut block = bytes(rng, limit);
        block.push(rng.u8(..));
        match rng.u8(..32) {
            0..4 => {
                let count = self.ours.read_full(&mut block).ok();
                self.expect_read(block.len(), count.map(|count| &block[..count]));
            }
            4..8 => {
                let count = self.ours.read(&mut block).ok();
                self.expect_read(count.unwrap_or(1).max(1), count.map(|count| &block[..count]));
            }
            8..11 => {
                let start = self.model.stream_position().unwrap();
                let mut expected = block.clone();
                let whole = self.model.read_exact(&mut expected).is_ok();
                assert_eq!(self.ours.read_exact(&mut block).is_ok(), whole);
                assert!(!whole || block == expected);
                self.read += self.model.stream_position().unwrap() - start;
            }
            11..13 => {
                let seen = self.ours.fill_buf().ok().map(|all| &all[..all.len().min(block.len())]);
                let seen = seen.map(<[u8]>::to_vec);
                let count = seen.as_ref().map_or(0, Vec::len);
                self.ours.consume(count);
                self.expect_read(count.max(1), seen.as_deref());
            }
            13 => {
                let mut all = vec![0];
                let count = self.ours.read_to_end(&mut all).ok();
                self.expect_read(usize::MAX, count.map(|count| &all[1..=count]));
            }
            14..22 => {
                let written = self.model.write_all(&block).is_ok();
                assert_eq!(self.ours.write_all(&block).is_ok(), written);
                self.written += if written { block.len() as u64 } else { 0 };
            }
            22..30 => {
                let by = rng.i64(-40..30);
                let all =
                    [SeekFrom::Start(rng.u64(..400)), SeekFrom::Current(by), SeekFrom::End(by)];
                let to = all[rng.usize(..3)];
                assert_eq!(self.ours.seek(to).ok(), self.model.seek(to).ok(), "{to:?}");
            }
            30 => self.ours.flush().unwrap(),
            _ => self.ours.set_buffer_size(rng.usize(..limit)).unwrap(),
        }
        assert_eq!(self.ours.position(), self.model.stream_position().unwrap());
        assert_eq!(self.ours.size().unwrap(), self.model.metadata().unwrap().len());
        assert_eq!((self.ours.bytes_read(), self.ours.bytes_written()), (self.read, self.written));
    }
}

fn bytes(rng: &mut Rng, limit: usize) -> Vec<u8> {
    (0..rng.usize(..limit)).map(|_| rng.u8(..)).collect()
}

#[test]
fn every_mode_behaves_like_an_unbuffered_file() {
    for mode in ["r", "r+", "w", "w+", "a", "a+"] {
        for seed in 0..60 {
            println!("mode {mode}, seed {seed}");
            let folder = tempfile::tempdir().unwrap();
            let mut rng = Rng::with_seed(seed);
            let mut pair = Pair::open(folder.path(), mode, &mut rng);
            (0..300).for_each(|_| pair.step(&mut rng));
            if rng.bool() {
                pair.ours.close().unwrap()
            } else {
                drop(pair.ours)
            }
            let stored = |name| fs::read(folder.path().join(name)).unwrap();
            assert_eq!(stored("ours"), stored("model"));
        }
    }
}
