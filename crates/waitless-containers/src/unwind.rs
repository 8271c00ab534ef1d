//! Dropping many values when one of their destructors may panic.

/// Drops every item. If a destructor panics, the rest are still dropped, as in a `Vec`.
pub(crate) fn drop_each(items: impl Iterator) {
    struct Rest<I: Iterator>(I);

    impl<I: Iterator> Drop for Rest<I> {
        fn drop(&mut self) {
            self.0.by_ref().for_each(drop);
        }
    }

    let mut rest = Rest(items.fuse());
    rest.0.by_ref().for_each(drop);
}
