//! Single-stepping one thread with the trap flag, while a rival works between its instructions.

use std::alloc::{GlobalAlloc, Layout, System};
use std::arch::asm;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::{mem, ptr, thread};

/// After this many instructions the rival stops, so that even a starved operation ends.
pub const GIVE_UP: u64 = 50_000;

const TRAP_FLAG: i64 = 0x100;

static STEPS: AtomicU64 = AtomicU64::new(0);
static RIVALS_TURN: AtomicBool = AtomicBool::new(false);
/// The rival moves once in this many instructions.
static PERIOD: AtomicU64 = AtomicU64::new(1);

thread_local!(static STEPPING: Cell<bool> = const { Cell::new(false) });

fn set_trap(on: bool) {
    // SAFETY: it changes only the trap flag, whose signal `harass` handles.
    unsafe {
        asm!("pushfq", "and qword ptr [rsp], {}", "or [rsp], {}", "popfq", const !TRAP_FLAG, in(reg) TRAP_FLAG * i64::from(on))
    };
}

/// The system allocator, which is never stepped: its steps are outside the promise, and a rival that
/// ran inside it could wait for its lock.
#[derive(Debug)]
pub struct Unstepped;

fn unstepped<R>(work: impl FnOnce() -> R) -> R {
    set_trap(false);
    let result = work();
    set_trap(STEPPING.get());
    result
}

// SAFETY: every call goes to the system allocator.
unsafe impl GlobalAlloc for Unstepped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unstepped(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unstepped(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unstepped(|| unsafe { System.dealloc(start, layout) });
    }
}

extern "C" fn on_trap(_: i32) {
    let steps = STEPS.fetch_add(1, SeqCst);
    if steps < GIVE_UP && steps.is_multiple_of(PERIOD.load(SeqCst)) {
        RIVALS_TURN.store(true, SeqCst);
        while RIVALS_TURN.load(SeqCst) {
            thread::yield_now();
        }
    }
}

/// The most instructions of `victim(0..calls)`, or [`GIVE_UP`] once one call takes that many. Most
/// calls have a whole `rival` operation after every instruction; the rest have one now and then, which
/// lets the victim get further before it loses. The global allocator must be [`Unstepped`].
pub fn harass(calls: u64, victim: impl Fn(u64), mut rival: impl FnMut() + Send) -> u64 {
    // SAFETY: the handler touches only atomics, and the action is fully initialised.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = on_trap as extern "C" fn(i32) as usize;
        assert_eq!(libc::sigaction(libc::SIGTRAP, &action, ptr::null_mut()), 0);
    }
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(SeqCst) {
                if RIVALS_TURN.load(SeqCst) {
                    rival();
                    RIVALS_TURN.store(false, SeqCst);
                }
                thread::yield_now();
            }
        });
        // First use is outside the promise too.
        victim(0);
        let mut worst = 0;
        for call in 0..calls {
            STEPS.store(0, SeqCst);
            PERIOD.store([1, 1, 1, 7, 40][call as usize % 5], SeqCst);
            STEPPING.set(true);
            set_trap(true);
            victim(call);
            set_trap(false);
            STEPPING.set(false);
            worst = worst.max(STEPS.load(SeqCst).min(GIVE_UP));
            if worst == GIVE_UP {
                break;
            }
        }
        done.store(true, SeqCst);
        worst
    })
}
