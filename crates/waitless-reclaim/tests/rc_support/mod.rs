//! The simplest descriptor, and a model of a word.
#![allow(dead_code, unreachable_pub, reason = "each test program uses a part")]

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use waitless_reclaim::rc::{
    Contents, Descriptor, Pooled, Shared, TooDeep, Watch, Word, Words, get_descriptor,
};
use waitless_reclaim::sync::AtomicPtr;
use waitless_testkit::{Model, Rng, Workload};

/// Stands for its value from the moment that it is installed. Dropping it spoils the value, so
/// whoever uses it too late panics.
pub struct Becomes(pub u64);

impl Descriptor for Becomes {
    fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
        word.resolve(this, self.0);
        Ok(())
    }

    fn logical_value(&self, _: &Word) -> u64 {
        self.0
    }
}

impl Drop for Becomes {
    fn drop(&mut self) {
        self.0 = u64::MAX;
        std::hint::black_box(self);
    }
}

/// A descriptor in a word. Dropping this resolves and frees it.
pub struct Standing<'a, D: Descriptor>(&'a Word, pub Pooled<D>);

impl<'a, D: Descriptor> Standing<'a, D> {
    pub fn new(word: &'a Word, current: Contents, descriptor: Pooled<D>) -> Result<Self, Contents> {
        // SAFETY: `drop` takes it out of the word before it is freed.
        unsafe { word.install(current, Pooled::marked(&descriptor)) }?;
        Ok(Self(word, descriptor))
    }
}

impl<D: Descriptor> Drop for Standing<'_, D> {
    fn drop(&mut self) {
        self.0.resolve(Pooled::marked(&self.1), self.1.logical_value(self.0));
    }
}

/// Watches `descriptor` in a word that it then leaves.
pub fn watch<D: Descriptor>(descriptor: &Pooled<D>) -> Option<Watch> {
    let (words, this) = (Words::new(1), Pooled::marked(descriptor));
    // SAFETY: it is resolved below.
    unsafe { words[0].install(Contents::of(0), this) }.unwrap();
    let watch = words[0].watch(this);
    assert!(words[0].resolve(this, 0));
    watch
}

/// A link to a shared value, as an announcement or a map's proposal has.
#[derive(Default)]
pub struct Link(AtomicPtr<u8>);

impl Link {
    /// Links a new value, takes it out again, and lets go of it.
    pub fn offer(&self, value: Cargo) {
        let shared = Shared::new(value);
        self.0.swap(Shared::as_raw(&shared).as_ptr(), SeqCst);
        self.0.swap(std::ptr::null_mut(), SeqCst);
    }

    pub fn watch(&self) -> Option<Shared<Cargo>> {
        let raw = self.0.load(SeqCst);
        // SAFETY: `offer` has a handle for as long as the value is linked.
        unsafe { Shared::watch(raw, || self.0.load(SeqCst) == raw) }
    }
}

/// Counts its drops, where neither loom nor the scheduler sees it.
#[derive(Clone, Default)]
pub struct Cargo(Arc<AtomicUsize>);

impl Cargo {
    pub fn drops(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Cargo {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// The changes are single attempts, which do nothing if a descriptor is in the way. Each notes
/// whether that happened.
#[derive(Debug)]
pub enum Op {
    Read,
    Remove,
    Exchange(u64, u64, OnceLock<()>),
    Install(u64, u64, OnceLock<()>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Register(u64);

impl Model for Register {
    type Op = Op;
    /// The value before the operation, if it learnt that.
    type Ret = Option<u64>;

    fn apply(&mut self, op: &Op) -> Option<u64> {
        let before = self.0;
        match op {
            Op::Read => {}
            Op::Remove => return None,
            Op::Exchange(old, new, blocked) | Op::Install(old, new, blocked) => {
                if blocked.get().is_some() {
                    return None;
                }
                if before == *old {
                    self.0 = *new;
                }
            }
        }
        Some(before)
    }
}

pub fn workload() -> Workload<Words, Register> {
    let generate = |rng: &mut Rng| match rng.u8(..8) {
        0..3 => Op::Read,
        3 => Op::Remove,
        4 => Op::Exchange(rng.u64(..2), rng.u64(..2), OnceLock::new()),
        _ => Op::Install(rng.u64(..2), rng.u64(..2), OnceLock::new()),
    };
    Workload::new(Register(0), || Words::new(1), generate, |words, op| perform(&words[0], op))
}

fn perform(word: &Word, op: &Op) -> Option<u64> {
    let (outcome, old, blocked) = match op {
        Op::Read => return Some(word.read()),
        Op::Remove => {
            word.remove_descriptor(word.peek()).unwrap();
            return None;
        }
        Op::Exchange(old, new, blocked) => {
            (word.compare_exchange(Contents::of(*old), *new), old, blocked)
        }
        Op::Install(old, new, blocked) => {
            let standing = Standing::new(word, Contents::of(*old), get_descriptor(Becomes(*new)));
            (standing.map(drop), old, blocked)
        }
    };
    let before = outcome.map_or_else(Contents::value, |()| Some(*old));
    if before.is_none() {
        blocked.set(()).unwrap();
    }
    before
}
