//! Somebody else's descriptor, whose code an operation runs as it refills its thread's pool.

use waitless_reclaim::rc::{self, Contents, Descriptor, TooDeep};

struct Stranger<F> {
    on_look: F,
    /// So that it takes no element that an operation wants.
    _bulk: [u8; 1500],
}

impl<F: Fn() + Send + Sync + 'static> Descriptor for Stranger<F> {
    fn complete(&self, _: &rc::Word, _: Contents) -> Result<(), TooDeep> {
        unreachable!("it is in no word")
    }

    fn logical_value(&self, _: &rc::Word) -> u64 {
        unreachable!("it is in no word")
    }

    fn on_is_watched(&self) -> bool {
        (self.on_look)();
        true
    }
}

/// Leaves a descriptor in this thread's pool for good. It calls `on_look` whenever the pool looks at it.
pub(crate) fn leave_in_pool(on_look: impl Fn() + Send + Sync + 'static) {
    drop(rc::get_descriptor(Stranger { on_look, _bulk: [0; _] }));
}
