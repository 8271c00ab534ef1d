//! The steps of one operation at *K* rows and at 4*K*, under the schedules that would make them
//! quadratic. Each case pauses its threads by hand, at a state of the words.
#![cfg(waitless_sched)]

use std::cell::{Cell, RefCell};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::{ptr, thread};

use waitless_algorithms::mcas::{self, Mcas, Word, Words};
use waitless_reclaim::sync::{Edge, force_slow_path, set_hook, slow_paths};
use waitless_reclaim::{hp, rc};

const K: usize = 64;

/// All threads share one table of announcements.
static ALONE: Mutex<()> = Mutex::new(());

thread_local! {
    static AFTER_STEP: RefCell<Option<Box<dyn FnMut()>>> = const { RefCell::new(None) };
    static STEPS: Cell<u64> = const { Cell::new(0) };
}

/// Runs `work` with `after_step` after each of its steps, and counts them.
fn stepping(after_step: impl FnMut() + 'static, work: impl FnOnce()) -> u64 {
    fn hook(edge: Edge) {
        if edge == Edge::After {
            set_hook(None);
            STEPS.set(STEPS.get() + 1);
            AFTER_STEP.with_borrow_mut(|after_step| after_step.as_mut().unwrap()());
            set_hook(Some(hook));
        }
    }
    drop(hp::Hazard::new());
    STEPS.set(0);
    AFTER_STEP.set(Some(Box::new(after_step)));
    set_hook(Some(hook));
    work();
    set_hook(None);
    AFTER_STEP.set(None);
    STEPS.get()
}

/// A thread that moves only when it is told to. Dropping this lets it run to its end.
struct Puppet {
    go: Option<Sender<()>>,
    paused: Receiver<()>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Puppet {
    fn new(work: impl FnOnce() + Send + 'static) -> Self {
        let ((go, told), (pause, paused)) = (channel(), channel());
        let wait = move || _ = (pause.send(()), told.recv());
        let thread = thread::spawn(|| _ = stepping(wait, work));
        paused.recv().unwrap();
        Self { go: Some(go), paused, thread: Some(thread) }
    }

    /// Takes one step, unless it has finished.
    fn step(&self) -> bool {
        self.go.as_ref().unwrap().send(()).is_ok() && self.paused.recv().is_ok()
    }

    fn until(self, done: impl Fn() -> bool) -> Self {
        while !done() {
            assert!(self.step(), "it finished first");
        }
        self
    }
}

impl Drop for Puppet {
    fn drop(&mut self) {
        self.go = None;
        self.thread.take().unwrap().join().unwrap();
    }
}

fn peek(word: &Word) -> rc::Contents {
    // SAFETY: a word is a transparent wrapper.
    unsafe { &*ptr::from_ref(word).cast::<rc::Word>() }.peek()
}

fn compare_all(words: &[Word], slowly: bool) {
    let mut operation = Mcas::new();
    words.iter().for_each(|word| operation.add(word, 0, 0).unwrap());
    force_slow_path(slowly);
    assert!(operation.execute());
    force_slow_path(false);
}

/// An owner that is frozen with a descriptor in each of these words.
fn frozen_owner(words: &Arc<Words>, range: std::ops::Range<usize>, slowly: bool) -> Puppet {
    let (shared, last) = (words.clone(), &words[range.end - 1]);
    Puppet::new(move || compare_all(&shared[range], slowly)).until(|| peek(last).is_descriptor())
}

fn assert_linear(name: &str, steps: impl Fn(usize) -> u64) {
    let _alone = ALONE.lock();
    // This warms the seats and the pools.
    steps(4 * K);
    let (small, large) = (steps(K), steps(4 * K));
    println!("{name}: {small} steps for {K} rows, {large} for {}", 4 * K);
    assert!(large < 5 * small, "{name}: {small} steps, and {large} for four times the rows");
}

#[test]
fn an_operation_alone_is_linear() {
    for slowly in [false, true] {
        assert_linear(if slowly { "announced" } else { "alone" }, |rows| {
            let words = Words::new(rows);
            stepping(|| (), || compare_all(&words, slowly))
        });
    }
}

/// Each word of the frozen claim makes the owner start an attempt, from wherever the helper has left
/// the operation's progress. The helper joins early, rests until half way, and then crawls.
#[test]
fn a_slow_helper_does_not_set_the_owner_back() {
    assert_linear("slow helper", |rows| {
        let words = Arc::new(Words::new(rows));
        let _rival = frozen_owner(&words, 0..rows, false);
        let (claim, shared, mut cleared, mut helper) = (peek(&words[0]), words.clone(), 0, None);
        let after_step = move || {
            if cleared == rows || peek(&shared[cleared]) == claim {
                return;
            }
            cleared += 1;
            if cleared == 2 {
                let placed = || peek(&shared[3]).is_descriptor() && peek(&shared[3]) != claim;
                helper = Some(Puppet::new(|| rc::announcements().help(&())).until(placed));
            } else if cleared > rows / 2 {
                (0..12).for_each(|_| _ = helper.as_ref().unwrap().step());
            }
        };
        stepping(after_step, || compare_all(&words, true))
    });
}

fn pending() -> usize {
    format!("{:?}", rc::announcements())
        .matches(char::is_numeric)
        .collect::<String>()
        .parse()
        .unwrap()
}

/// An owner that is frozen just after it has announced an operation on all of `words`.
fn announcer(words: Arc<Words>) -> Puppet {
    let shared = words.clone();
    Puppet::new(move || compare_all(&shared, true)).until(|| peek(&words[0]).is_descriptor())
}

/// Whenever a stranger's operation has been finished for it, it announces another of the same size.
/// In the second case, an announced operation on our own words also has to be finished.
#[test]
fn an_operation_does_not_help_for_each_row() {
    for (name, blocked) in [("beside strangers", false), ("blocked, beside strangers", true)] {
        assert_linear(name, |rows| {
            let words = Arc::new(Words::new(rows));
            let stranger = move || Some(announcer(Arc::new(Words::new(rows))));
            let (shared, mut current, mut blocker) = (words.clone(), stranger(), None);
            let after_step = move || {
                if pending() > usize::from(blocker.is_some()) {
                    return;
                }
                drop(current.take());
                if blocked && blocker.is_none() {
                    blocker = Some(announcer(shared.clone()));
                }
                current = stranger();
            };
            stepping(after_step, || compare_all(&words, false))
        });
    }
}

/// A scan reads every hazard, and here there is one for each row.
#[test]
fn large_cells_share_one_barrier_and_one_scan() {
    assert_linear("large cells", |rows| {
        let cells: Vec<_> = (0..rows).map(|_| mcas::Cell::new([0_u8; 8192])).collect();
        let _hazards: Vec<_> = (0..rows).map(|_| hp::Hazard::new()).collect();
        let mut operation = Mcas::new();
        cells.iter().for_each(|cell| operation.replace_owned(cell.load(), [1; 8192]).unwrap());
        let barriers = hp::parts::barriers();
        let steps = stepping(|| (), || assert!(operation.execute()));
        assert_eq!(hp::parts::barriers() - barriers, 1);
        steps
    });
}

/// Earlier writes have left values in each cell's list, which no barrier has followed yet.
#[test]
fn busy_cells_share_a_barrier_too() {
    let _alone = ALONE.lock();
    let cells: Vec<_> = (0..4 * K).map(|_| mcas::Cell::with_garbage_limit(0, 4)).collect();
    for round in 0..8 {
        cells.iter().for_each(|cell| (0..40).for_each(|value| cell.store(value)));
        let mut operation = Mcas::new();
        cells.iter().for_each(|cell| operation.replace_owned(cell.load(), round).unwrap());
        let before = hp::parts::barriers();
        assert!(operation.execute());
        let barriers = hp::parts::barriers() - before;
        assert!(barriers <= 1, "{barriers} barriers in round {round}");
    }
}

#[test]
fn a_snapshot_of_cells_is_linear() {
    assert_linear("snapshot of cells", |rows| {
        let cells: Vec<_> = (0..rows).map(mcas::Cell::new).collect();
        stepping(|| (), || drop(mcas::snapshot_of(&cells[..])))
    });
}

#[test]
fn frozen_owners_send_nobody_down_the_slow_path() {
    for owners in [1, 8] {
        assert_linear(&format!("{owners} frozen claims"), |rows| {
            let (words, each) = (Arc::new(Words::new(rows)), rows / owners);
            let freeze = |at: usize| frozen_owner(&words, at * each..(at + 1) * each, false);
            let (_owners, before) = (Vec::from_iter((0..owners).map(freeze)), slow_paths());
            let steps = stepping(|| (), || compare_all(&words, false));
            assert_eq!(slow_paths(), before);
            steps
        });
    }
    assert_linear("frozen placements", |rows| {
        let words = Arc::new(Words::new(rows));
        let (_owner, before) = (frozen_owner(&words, 0..rows, true), slow_paths());
        let steps = stepping(|| (), || compare_all(&words, false));
        assert_eq!(slow_paths(), before);
        steps
    });
}
