//! A sync that the device fails. This test has its own `fsync`, which is why it stands alone.
#![cfg(all(target_os = "linux", not(miri)))]

use std::io::Write;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::SeqCst;

use waitless_storage::error::Code;
use waitless_storage::file::File;

/// As on Linux, only one call hears of it.
static NEXT_ERROR: AtomicI32 = AtomicI32::new(0);

#[unsafe(no_mangle)]
extern "C" fn fsync(_: i32) -> i32 {
    let error = NEXT_ERROR.swap(0, SeqCst);
    // SAFETY: it is this thread's `errno`.
    unsafe { *libc::__errno_location() = error };
    -i32::from(error != 0)
}

#[test]
fn a_failed_sync_stays_failed_unless_it_was_only_refused() {
    for (error, later) in [(libc::EIO, Some(Code::IO)), (libc::EINVAL, None)] {
        let mut file = File::temporary("").unwrap();
        file.write_all(b"data").unwrap();
        NEXT_ERROR.store(error, SeqCst);
        file.sync().unwrap_err();
        assert_eq!([file.sync(), file.close()].map(|it| it.err().map(|it| it.code())), [later; 2]);
    }
}
