//! A chain of conflicts far longer than a scenario's four threads can make.
#![cfg(waitless_sched)]

use std::cell::Cell;
use std::sync::{Barrier, LazyLock};
use std::{hint, ptr, thread};

use waitless_algorithms::mcas::{Mcas, Words};
use waitless_reclaim::rc;
use waitless_reclaim::sync::{Edge, force_slow_path, set_hook};

const LINKS: usize = 100;

static WORDS: LazyLock<Words> = LazyLock::new(|| Words::new(LINKS + 1));
static STAGE: Barrier = Barrier::new(LINKS + 1);

thread_local! {
    static LINK: Cell<usize> = const { Cell::new(0) };
    static DEEPEST: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// The first step looks for somebody to help, so all take it before any announces.
fn start_together(edge: Edge) {
    if edge == Edge::After {
        STAGE.wait();
        set_hook(Some(freeze_on_first_word));
    }
}

fn freeze_on_first_word(_: Edge) {
    set_hook(None);
    // SAFETY: a word is a transparent wrapper.
    let word = unsafe { &*ptr::from_ref(&WORDS[LINK.get()]).cast::<rc::Word>() };
    if word.peek().is_descriptor() {
        STAGE.wait();
        STAGE.wait();
    } else {
        set_hook(Some(freeze_on_first_word));
    }
}

fn stack_position() -> usize {
    let local = 0_u8;
    ptr::from_ref(hint::black_box(&local)).addr()
}

#[test]
fn a_long_chain_of_frozen_operations_takes_little_stack() {
    let link = |at: usize| {
        thread::spawn(move || {
            let mut operation = Mcas::new();
            WORDS[at..at + 2].iter().for_each(|word| operation.add(word, 0, 0).unwrap());
            LINK.set(at);
            force_slow_path(true);
            set_hook(Some(start_together));
            operation.execute()
        })
    };
    let links: Vec<_> = (0..LINKS).map(link).collect();
    STAGE.wait();
    STAGE.wait();
    set_hook(Some(|_| DEEPEST.set(DEEPEST.get().min(stack_position()))));
    let before = WORDS[0].swap(1);
    set_hook(None);
    let depth = stack_position() - DEEPEST.get();
    STAGE.wait();
    // The first link succeeds only if it was finished before the swap.
    assert!(links.into_iter().all(|link| link.join().unwrap()));
    assert_eq!(before, 0);
    assert!(depth < 4096, "{depth} bytes of stack");
}
