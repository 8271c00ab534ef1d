//! `AtomicBox` beside its sequential model.

use waitless_reclaim::hp::AtomicBox;
use waitless_testkit::{Drops, Model, Rng, Tracked, Workload};

/// Values are random 64-bit numbers, so equal ones are the same one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Register(u64);

#[derive(Debug)]
pub(crate) enum Op {
    Load,
    Store(u64),
    Swap(u64),
    /// Stores this if the first value, 0, is still there.
    Exchange(u64),
}

impl Model for Register {
    type Op = Op;
    type Ret = Option<u64>;

    fn apply(&mut self, op: &Op) -> Option<u64> {
        let old = self.0;
        match *op {
            Op::Load => {}
            Op::Exchange(_) if old != 0 => {}
            Op::Store(new) | Op::Swap(new) | Op::Exchange(new) => self.0 = new,
        }
        (!matches!(op, Op::Store(_))).then_some(old)
    }
}

pub(crate) fn workload() -> Workload<AtomicBox<Tracked>, Register> {
    let drops = Drops::new();
    let generate = |rng: &mut Rng| match (rng.u8(..6), rng.u64(1..)) {
        (0, new) => Op::Store(new),
        (1, new) => Op::Swap(new),
        (2 | 3, new) => Op::Exchange(new),
        _ => Op::Load,
    };
    let perform = move |cell: &AtomicBox<Tracked>, op: &Op| match *op {
        Op::Load => Some(**cell.load()),
        Op::Store(new) => (cell.store(drops.track(new)), None).1,
        Op::Swap(new) => Some(**cell.swap(drops.track(new))),
        Op::Exchange(new) => Some(match cell.load() {
            seen if **seen != 0 => **seen,
            seen => match cell.compare_exchange(&seen, drops.track(new)) {
                Ok(old) => **old,
                Err(failure) => **failure.current,
            },
        }),
    };
    Workload::new(Register(0), move || AtomicBox::new(drops.track(0)), generate, perform)
}
