//! Tidying up after code that may panic.

/// Calls its closure when it is dropped, by a return or by a panic.
pub(super) struct OnExit<F: FnMut()>(pub(super) F);

impl<F: FnMut()> Drop for OnExit<F> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0();
    }
}
