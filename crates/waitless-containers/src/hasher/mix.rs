//! The arithmetic of the default hasher.
//!
//! Input is cut into steps of two words. A step multiplies `state ^ first` by `key ^ second`, and
//! folds the halves of the product together: the mixing that wyhash and foldhash use.
//!
//! Two words do not say how many bytes they stand for: `""` and `"\0"` are both zeros. The length has
//! to go in as well, and the obvious ways fail under every key. If it is XORed into a word, other input
//! can cancel it. If it rotates the state, it can slide from one step to the next, because a folded
//! product of a rotated number is often the rotated product. So here the length *chooses the key*.
//! To make up for a different length, input would have to hold the difference of two secret keys.

/// What the words of a step stand for. Each kind has a key of its own.
#[derive(Clone, Copy)]
pub(super) struct Kind(u64);

impl Kind {
    /// Integers, of 1 to 16 bytes in all. One `u64` is kind 0, whose key takes no arithmetic.
    #[inline(always)]
    pub(super) fn numbers(size: usize) -> Self {
        Self((size as u64).wrapping_sub(8))
    }

    /// A slice of `len` bytes. These kinds start just above those of integers.
    #[inline(always)]
    fn bytes(len: usize) -> Self {
        Self(len as u64 + 9)
    }

    /// One of the [`LANES`] of a long slice. These are above the kind of any slice.
    #[inline(always)]
    fn lane(lane: usize) -> Self {
        Self((3 << 62) + lane as u64)
    }
}

/// A long slice is mixed in this many independent chains, which the processor overlaps.
const LANES: usize = 4;

/// The bytes that one step takes.
const STEP: usize = 16;

/// The secret of one hasher.
#[derive(Clone, Copy)]
pub(super) struct Keys {
    /// The key of kind 0.
    base: u64,
    /// The distance from each kind's key to the next. It is odd, so no two kinds share a key.
    stride: u64,
}

impl Keys {
    /// Keys from two random words.
    pub(super) fn new(base: u64, stride: u64) -> Self {
        // A few set bits, far apart, keep the multiplier from being small or mostly zeros.
        Self { base: base | (1 << 63 | 1 << 31 | 1), stride: stride | 1 }
    }

    /// The state before any input.
    #[inline(always)]
    pub(super) fn start(self) -> u64 {
        self.stride
    }

    /// The state after one more step.
    #[inline(always)]
    pub(super) fn step(self, state: u64, kind: Kind, [first, second]: [u64; 2]) -> u64 {
        let key = self.base.wrapping_add(kind.0.wrapping_mul(self.stride));
        let product = u128::from(state ^ first) * u128::from(key ^ second);
        product as u64 ^ (product >> u64::BITS) as u64
    }

    /// The state after `bytes`.
    #[inline(always)]
    pub(super) fn bytes(self, state: u64, bytes: &[u8]) -> u64 {
        if bytes.len() <= STEP {
            self.step(state, Kind::bytes(bytes.len()), words(bytes))
        } else {
            self.long(state, bytes)
        }
    }

    /// [`bytes`](Self::bytes), for more than a step of them.
    #[inline(never)]
    fn long(self, mut state: u64, bytes: &[u8]) -> u64 {
        // The last step takes the last bytes, and may overlap the one before.
        let (body, _) = bytes[..bytes.len() - 1].as_chunks::<STEP>();
        let last = &bytes[bytes.len() - STEP..];
        let (rounds, rest) = body.as_chunks::<LANES>();
        if !rounds.is_empty() {
            let mut lanes = [state; LANES];
            for round in rounds {
                for (lane, chunk) in round.iter().enumerate() {
                    lanes[lane] = self.step(lanes[lane], Kind::lane(lane), words(chunk));
                }
            }
            state = lanes.into_iter().fold(0, u64::wrapping_add);
        }
        let kind = Kind::bytes(bytes.len());
        state = rest.iter().fold(state, |state, chunk| self.step(state, kind, words(chunk)));
        self.step(state, kind, words(last))
    }
}

/// Two words that hold every one of up to [`STEP`] bytes, some perhaps twice.
#[inline(always)]
fn words(bytes: &[u8]) -> [u64; 2] {
    if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [first, last].map(u64::from_le_bytes)
    } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [first, last].map(|half| u32::from_le_bytes(half).into())
    } else if let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) {
        [first.into(), u64::from(last) << 8 | u64::from(bytes[bytes.len() / 2])]
    } else {
        [0, 0]
    }
}
