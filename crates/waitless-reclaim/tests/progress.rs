//! Announcing and helping, with threads stopped at chosen points.
#![cfg(not(waitless_loom))]

mod rc_support;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use rc_support::{Becomes, Standing};
use waitless_reclaim::hp;
use waitless_reclaim::progress::{self, Announcements, FAST_ATTEMPTS, Operation, Record};
use waitless_reclaim::rc::{
    Contents, Descriptor, MAX_SIZE, TooDeep, Word, WordAddress, Words, announcements,
    get_descriptor,
};
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Its attempt is a closure, which says whether it succeeded.
struct Job(Box<Attempt>, AtomicBool);

type Attempt = dyn Fn(&Record<Job>) -> bool + Send + Sync;

fn job(attempt: impl Fn(&Record<Job>) -> bool + Send + Sync + 'static) -> Job {
    Job(Box::new(attempt), false.into())
}

impl Operation for Job {
    fn is_complete(&self) -> bool {
        self.1.load(SeqCst)
    }

    fn attempt(this: &Record<Self>, (): &()) {
        this.1.fetch_or((this.0)(this), SeqCst);
    }
}

type Gate = (mpsc::Sender<()>, mpsc::Receiver<()>);

thread_local!(static GATE: Cell<Option<Gate>> = const { Cell::new(None) });

/// Stops a thread that [`Frozen::start`] started, the first time. Says whether it did.
fn freeze() -> bool {
    let Some((arrived, thaw)) = GATE.take() else { return false };
    arrived.send(()).unwrap();
    _ = thaw.recv();
    true
}

struct Frozen(mpsc::Sender<()>, thread::JoinHandle<()>);

impl Frozen {
    /// Runs `work` on a new thread, as far as its call of [`freeze`].
    fn start(work: impl FnOnce() + Send + 'static) -> Self {
        let ((arrived, arrival), (thaw, thawed)) = (mpsc::channel(), mpsc::channel());
        let thread = thread::spawn(move || {
            GATE.set(Some((arrived, thawed)));
            work();
        });
        arrival.recv().unwrap();
        Self(thaw, thread)
    }

    /// Announces a job whose owner is frozen, and for which helpers run `help`.
    fn announce(table: &'static Announcements, help: impl Fn() + Send + Sync + 'static) -> Self {
        let attempt = move |_: &Record<Job>| {
            if freeze() {
                return false;
            }
            help();
            true
        };
        Self::start(move || drop(table.complete(&(), job(attempt))))
    }

    fn thaw(self) {
        drop(self.0);
        self.1.join().unwrap();
    }
}

fn counter() -> (Arc<AtomicUsize>, impl Fn() + Clone + Send + Sync) {
    let count = Arc::new(AtomicUsize::new(0));
    (count.clone(), move || _ = count.fetch_add(1, SeqCst))
}

#[test]
fn the_fast_path_is_bounded() {
    for (wanted, made) in [(1, 1), (FAST_ATTEMPTS, FAST_ATTEMPTS), (usize::MAX, FAST_ATTEMPTS)] {
        let mut calls = 0;
        let result = progress::fast_path(|| {
            calls += 1;
            (calls == wanted).then_some(())
        });
        assert_eq!((result.is_some(), calls), (wanted == made, made));
    }
}

#[test]
fn a_frozen_announcers_operation_is_completed_once_by_others() {
    static TABLE: Announcements = Announcements::new();
    let (count, add) = counter();
    let owner = Frozen::announce(&TABLE, add);
    (0..3).for_each(|_| TABLE.help(&()));
    assert_eq!(count.load(SeqCst), 1);
    assert_eq!(format!("{TABLE:?}"), "Announcements { pending: 0 }");
    owner.thaw();
    assert_eq!(count.load(SeqCst), 1);
    assert_eq!(format!("{TABLE:?}"), "Announcements { pending: 0 }");
}

#[test]
fn changing_a_word_helps() {
    let (words, (count, add)) = (Words::new(1), counter());
    let owner = Frozen::announce(announcements(), add);
    words[0].compare_exchange(Contents::of(0), 1).unwrap();
    assert!(count.load(SeqCst) > 0);
    owner.thaw();
}

/// A helper that panics leaves the job announced, which is how a thread looks that announces again
/// as soon as it is served.
#[test]
fn round_robin_reaches_every_announcer() {
    static TABLE: Announcements = Announcements::new();
    let announce = |_| {
        let (count, add) = counter();
        let help = move || {
            add();
            std::panic::resume_unwind(Box::new(()));
        };
        let attempt = move |_: &Record<Job>| freeze() || help();
        (count, Frozen::start(move || drop(TABLE.complete(&(), job(attempt)))))
    };
    let owners: Vec<_> = (0..6).map(announce).collect();
    for lap in 1..=3 {
        (0..6).for_each(|_| drop(catch_unwind(|| TABLE.help(&())).unwrap_err()));
        assert!(owners.iter().all(|(count, _)| count.load(SeqCst) == lap));
    }
    owners.into_iter().for_each(|(_, owner)| owner.thaw());
}

#[test]
fn a_nested_announcement_does_not_hide_the_outer_one() {
    static TABLE: Announcements = Announcements::new();
    fn nest(depth: usize, add: impl Fn() + Clone + Send + Sync + 'static) {
        let owner = thread::current().id();
        let attempt = move |_: &Record<Job>| {
            match depth {
                _ if thread::current().id() != owner => add(),
                0 => _ = freeze(),
                _ => nest(depth - 1, add.clone()),
            }
            true
        };
        assert!(TABLE.complete(&(), job(attempt)).is_complete());
    }

    let (count, add) = counter();
    let owner = Frozen::start(move || nest(2, add));
    TABLE.help(&());
    assert_eq!(count.load(SeqCst), 3);
    owner.thaw();
    nest(4, || ());
    assert_eq!(format!("{TABLE:?}"), "Announcements { pending: 0 }");
}

#[test]
fn helping_does_not_nest() {
    static TABLE: Announcements = Announcements::new();
    let (count, add) = counter();
    let help = move || {
        TABLE.help(&());
        add();
    };
    let owners = [Frozen::announce(&TABLE, help.clone()), Frozen::announce(&TABLE, help)];
    for served in 1..=2 {
        TABLE.help(&());
        assert_eq!(count.load(SeqCst), served);
    }
    owners.into_iter().for_each(Frozen::thaw);
}

#[test]
fn a_helper_at_the_depth_limit_can_still_remove_descriptors() {
    static TABLE: Announcements = Announcements::new();
    struct Deep;

    impl Descriptor for Deep {
        fn complete(&self, word: &Word, this: Contents) -> Result<(), TooDeep> {
            word.remove_descriptor(this).map(drop).inspect_err(|_| TABLE.help(&()))
        }

        fn logical_value(&self, _: &Word) -> u64 {
            0
        }
    }

    let words = Arc::new(Words::new(2));
    let _deep = Standing::new(&words[0], Contents::of(0), get_descriptor(Deep)).unwrap();
    let _rival = Standing::new(&words[1], Contents::of(0), get_descriptor(Becomes(9))).unwrap();
    let shared = words.clone();
    let remove = move || _ = shared[1].remove_descriptor(shared[1].peek()).unwrap();
    let owner = Frozen::announce(&TABLE, remove);
    words[0].remove_descriptor(words[0].peek()).unwrap_err();
    assert_eq!(words[1].peek(), Contents::of(9));
    owner.thaw();
}

#[test]
fn a_panicking_attempt_is_withdrawn_and_dropped() {
    static TABLE: Announcements = Announcements::new();
    let (count, add) = counter();
    let attempt = move |_: &Record<Job>| {
        add();
        panic!("the attempt panics")
    };
    catch_unwind(AssertUnwindSafe(|| drop(TABLE.complete(&(), job(attempt))))).unwrap_err();
    TABLE.help(&());
    assert_eq!((count.load(SeqCst), Arc::strong_count(&count)), (1, 1));
    // The thread is not left thinking that it is inside an attempt.
    let (count, add) = counter();
    let owner = Frozen::announce(&TABLE, add);
    TABLE.help(&());
    assert_eq!(count.load(SeqCst), 1);
    owner.thaw();
}

/// Has a helper stay inside a job that owns `cargo` until the job's owner has gone.
fn outstay_the_owner(table: &'static Announcements, cargo: impl Send + Sync + 'static) -> Frozen {
    let attempt = move |_: &Record<Job>| {
        let _owned = &cargo;
        freeze()
    };
    let owner = Frozen::start(move || drop(table.complete(&(), job(attempt))));
    let helper = Frozen::start(|| table.help(&()));
    owner.thaw();
    helper
}

#[test]
fn a_helper_that_leaves_last_drops_the_operation() {
    static TABLE: Announcements = Announcements::new();
    let token = Arc::new(());
    let helper = outstay_the_owner(&TABLE, token.clone());
    assert_eq!(Arc::strong_count(&token), 2);
    helper.thaw();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn the_operations_destructor_does_not_unwind_a_helper() {
    static TABLE: Announcements = Announcements::new();
    struct Bomb(Arc<AtomicBool>);

    impl Drop for Bomb {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
            std::panic::resume_unwind(Box::new(()));
        }
    }

    let gone_off = Arc::new(AtomicBool::new(false));
    outstay_the_owner(&TABLE, Bomb(gone_off.clone())).thaw();
    assert!(gone_off.load(SeqCst));
}

#[test]
fn the_last_record_drops_the_operation() {
    let (table, (count, add)) = (Announcements::new(), counter());
    let attempt = move |_: &Record<Job>| {
        add();
        true
    };
    let kept = table.complete(&(), job(attempt)).clone();
    assert_eq!(Arc::strong_count(&count), 2);
    drop(kept);
    assert_eq!(Arc::strong_count(&count), 1);
}

#[test]
fn the_largest_operation_fits_and_is_aligned() {
    #[repr(align(32))]
    struct Bulk([u8; MAX_SIZE - 32]);

    impl Operation for Bulk {
        fn is_complete(&self) -> bool {
            true
        }

        fn attempt(_: &Record<Self>, (): &()) {}
    }

    let records = [1, 2, 3].map(|byte| Announcements::new().complete(&(), Bulk([byte; _])));
    for (byte, bulk) in (1..).zip(records.iter().map(|record| &**record)) {
        assert_eq!((bulk.0, bulk.0.as_ptr().addr() % 32), ([byte; _], 0));
    }
}

#[test]
fn a_late_helper_outlives_the_words() {
    static TABLE: Announcements = Announcements::new();
    const LEN: usize = 2048;
    for protects_in_time in [false, true] {
        let words: Words = std::iter::repeat_n(5, LEN).collect();
        let address: WordAddress = words[LEN / 2].address();
        let attempt = move |this: &Record<Job>| {
            // SAFETY: the words are dropped only after the owner has returned.
            let protect = || unsafe { address.protect(|| Record::is_announced(this)) };
            let early = protects_in_time.then(protect).flatten();
            freeze();
            if !Record::is_announced(this) {
                assert!(protect().is_none());
                assert_eq!(early.map(|word| word.read()), protects_in_time.then_some(5));
            }
            true
        };
        let owner = Frozen::start(move || drop(TABLE.complete(&(), job(attempt))));
        let helper = Frozen::start(|| TABLE.help(&()));
        owner.thaw();
        drop(words);
        hp::reclaim();
        // Had the words been freed, one of these would probably take their place.
        let _squatters = [(); 4].map(|()| std::iter::repeat_n(6, LEN).collect::<Words>());
        helper.thaw();
    }
}

#[test]
fn announcing_allocates_only_at_first_and_records_can_be_kept() {
    struct Once(AtomicBool);

    impl Operation for Once {
        fn is_complete(&self) -> bool {
            self.0.load(SeqCst)
        }

        fn attempt(this: &Record<Self>, (): &()) {
            this.0.store(Record::is_announced(this), SeqCst);
        }
    }

    let table = Announcements::new();
    let round = |_| {
        let kept = table.complete(&(), Once(false.into())).clone();
        assert!(kept.is_complete() && !Record::is_announced(&kept));
    };
    assert_eq!(ALLOCATOR.measure_thread(|| table.help(&())).1.allocations, 0);
    (0..10).for_each(round);
    assert_eq!(ALLOCATOR.measure_thread(|| (0..1000).for_each(round)).1.allocations, 0);
}
