//! Old values that a visitor has taken from a box, kept where the box's drop can take them too.
//!
//! A box's drop must leave no value behind, and must not wait for a thread that is in a slow destructor.
//! So a visitor that has several values lays them out here first, and each goes to whoever draws its number.

use std::ptr::{self, NonNull};

use super::Retired;
use super::list::{Item, List};
use super::roster::Roster;
use crate::sync::{AtomicUsize, Ordering};
use crate::thread::Thread;

crate::global! { static HANDS: Roster = Roster::new(); }

struct Hand {
    /// Where they came from. It is only compared, and a visitor keeps its list until its hand is empty.
    list: *const List<Retired>,
    objects: Vec<Retired>,
    drawn: AtomicUsize,
}

impl Hand {
    fn draw(&self) -> Option<Retired> {
        // ORDERING: it only hands out distinct numbers. The roster has published the objects.
        let object = self.objects.get(self.drawn.fetch_add(1, Ordering::Relaxed))?;
        // SAFETY: nobody else draws this number, and dropping the original does nothing.
        Some(unsafe { ptr::read(object) })
    }
}

unsafe fn free_hand(hand: NonNull<()>) {
    // SAFETY: `deal` boxed it, and its last user has gone.
    drop(unsafe { Box::from_raw(hand.cast::<Hand>().as_ptr()) });
}

/// Passes the `objects` of `list` to `free` one by one, but for those that [`forfeit`] takes meanwhile.
/// `free` must not panic. Wait-free.
pub(super) fn deal(list: &List<Retired>, objects: Vec<Retired>, free: &mut dyn FnMut(Retired)) {
    if objects.len() < 2 {
        return objects.into_iter().for_each(free);
    }
    let hand = Box::new(Hand { list, objects, drawn: AtomicUsize::new(0) });
    let hand = NonNull::from(Box::leak(hand));
    let leaf = Thread::with(|me| HANDS.join(me, hand.cast()));
    // SAFETY: the roster keeps the hand until we leave, which we do once.
    unsafe {
        std::iter::from_fn(|| hand.as_ref().draw()).for_each(free);
        HANDS.leave(leaf, free_hand);
    }
}

/// Frees what visitors have laid out from `list` and not yet drawn. Wait-free.
///
/// # Safety
///
/// No reader may use any object of `list` again.
#[cold]
pub(super) unsafe fn forfeit(list: &List<Retired>) {
    HANDS.walk(|leaf| {
        leaf.visit(free_hand, |hand| {
            // SAFETY: `deal` made it, and the visit keeps it.
            let hand = unsafe { hand.cast::<Hand>().as_ref() };
            while let Some(object) = ptr::eq(hand.list, list).then(|| hand.draw()).flatten() {
                // SAFETY: the caller's promise.
                _ = unsafe { object.free(true) };
            }
        });
    });
}
