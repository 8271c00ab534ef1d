//! Leaking on purpose, under the leak sanitizer.

use std::sync::Mutex;

/// Never drops `guard`, but keeps it within the sanitizer's sight: that of a rare write owns a box.
pub fn forget<T>(guard: T) {
    static KEPT: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    KEPT.lock().expect("no push panics").push(Box::into_raw(Box::new(guard)).expose_provenance());
}

/// Turns the sanitizer off for the whole test program.
#[macro_export]
macro_rules! allow_leaks {
    () => {
        // SAFETY: the sanitizer looks for this name, and a program that defines it twice does not link.
        #[unsafe(no_mangle)]
        extern "C" fn __lsan_is_turned_off() -> ::std::ffi::c_int {
            1
        }
    };
}
