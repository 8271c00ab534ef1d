//! Dropping many values when their destructors may panic.

use std::panic::{self, AssertUnwindSafe};

/// Drops every item, however many destructors panic, and then resumes the first panic.
pub(crate) fn drop_each(mut items: impl Iterator) {
    let mut first = None;
    while let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| items.by_ref().for_each(drop)))
    {
        first.get_or_insert(payload);
    }
    // A second panic on top of one that is unwinding would abort.
    if let Some(payload) = first.filter(|_| !std::thread::panicking()) {
        panic::resume_unwind(payload);
    }
}

/// A key and a value.
pub(crate) trait Halves {
    fn halves(self) -> (impl Sized, impl Sized);
}

impl<K, V> Halves for (K, V) {
    fn halves(self) -> (impl Sized, impl Sized) {
        self
    }
}

/// [`drop_each`] for both halves of each pair. A tuple would abort if both of them panicked.
pub(crate) fn drop_pairs(pairs: impl IntoIterator<Item: Halves>) {
    let pairs = pairs.into_iter().map(Halves::halves);
    drop_each(pairs.flat_map(|(key, value)| [(Some(key), None), (None, Some(value))]));
}
