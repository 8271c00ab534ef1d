//! The shared list, the seats and the barrier's mode belong to the process, so a test that counts or
//! changes them runs in a process of its own.

use std::process::{self, Command};
use std::{any, env, panic};

const CHILD: &str = "WAITLESS_TEST_CHILD";

/// Runs the calling test again in a child process for each of `fenced`, and there calls `test`, which
/// is a closure written in the test's own body.
pub(crate) fn alone<F: FnOnce()>(fenced: &[bool], test: F) {
    if env::var_os(CHILD).is_some() {
        // Reclamation contains the panics of destructors, which would hide a double drop.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            report(info);
            if info.payload_as_str().is_some_and(|text| text.contains("a tracked value")) {
                process::abort();
            }
        }));
        return test();
    }
    let name = any::type_name::<F>().rsplit("::").nth(1).expect("a closure inside a test");
    for &fenced in fenced {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args([name, "--exact", "--nocapture"]).env(CHILD, "1").env("RUST_BACKTRACE", "0");
        child.envs(fenced.then_some(("WAITLESS_FENCED", "1")));
        let output = child.output().unwrap();
        let [out, err] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
        let passed = output.status.success() && out.contains(" 1 passed");
        assert!(passed, "fenced: {fenced}, {}\n{out}\n{err}", output.status);
        print!("{out}");
    }
}

/// With whichever barrier the system offers, and with the fenced fallback.
pub(crate) const BOTH: &[bool] = &[false, true];
