//! The eviction order of a cache: a doubly linked list that any thread may reorder.
//!
//! Moving an entry to the front changes up to six links in five entries. With locks that takes either
//! one lock for the whole list, or an order of locking among neighbours that are not known until they
//! are locked. Here it is the textbook code, inside a transaction, and a thread that stalls in the
//! middle holds up nobody.

use std::thread;

use waitless_algorithms::mcas::{self, Cell, Stale, Transaction, Words};

/// The list is a ring through this entry, which holds no page. After it comes the newest.
const HEAD: usize = 0;

/// Entries are numbered, and a link is the number of an entry.
struct Lru {
    newer: Words,
    older: Words,
    pages: Vec<Cell<Option<String>>>,
}

impl Lru {
    /// A ring of `capacity` empty entries.
    fn new(capacity: u64) -> Self {
        let len = capacity + 1;
        let links = |step| Words::try_from_iter((0..len).map(|entry| (entry + step) % len));
        Self {
            newer: links(len - 1).expect("the links are small"),
            older: links(1).expect("the links are small"),
            pages: (0..len).map(|_| Cell::default()).collect(),
        }
    }

    fn link<'t>(&'t self, tx: &Transaction<'t, '_>, newer: usize, older: usize) {
        tx.store(&self.older[newer], older as u64);
        tx.store(&self.newer[older], newer as u64);
    }

    /// The neighbours may be the head, or each other. A transaction reads its own writes, so none of
    /// that is a special case.
    fn move_to_front<'t>(&'t self, tx: &Transaction<'t, '_>, entry: usize) -> Result<(), Stale> {
        let (newer, older) = (tx.load(&self.newer[entry])?, tx.load(&self.older[entry])?);
        self.link(tx, newer as usize, older as usize);
        let front = tx.load(&self.older[HEAD])?;
        self.link(tx, entry, front as usize);
        self.link(tx, HEAD, entry);
        Ok(())
    }

    /// Puts `page` in the place of the oldest. Returns its entry, and the page that it evicted.
    fn insert(&self, page: &str) -> (usize, Option<String>) {
        mcas::transact(|tx| {
            let oldest = tx.load(&self.newer[HEAD])? as usize;
            let evicted = tx.get(&self.pages[oldest])?.clone();
            tx.set(&self.pages[oldest], Some(page.to_owned()));
            self.move_to_front(tx, oldest)?;
            Ok((oldest, evicted))
        })
    }

    /// Makes `page` the newest, unless it has been evicted from `entry`.
    fn touch(&self, entry: usize, page: &str) -> bool {
        mcas::transact(|tx| {
            let is_there = tx.get(&self.pages[entry])?.as_deref() == Some(page);
            if is_there {
                self.move_to_front(tx, entry)?;
            }
            Ok(is_there)
        })
    }

    /// The pages at one instant, newest first. This is wait-free, however busy the list is.
    fn pages(&self) -> Vec<String> {
        let (older, pages) = mcas::snapshot_of((&self.older[..], &self.pages[..]));
        let after = |&entry: &usize| Some(older[entry] as usize).filter(|&next| next != HEAD);
        let entries = std::iter::successors(after(&HEAD), after);
        entries.filter_map(|entry| (*pages[entry]).clone()).collect()
    }
}

fn main() {
    let lru = Lru::new(3);
    let (home, _) = lru.insert("home");
    lru.insert("news");
    lru.insert("mail");
    assert!(lru.touch(home, "home"));
    assert_eq!(lru.insert("shop").1.as_deref(), Some("news"));
    assert_eq!(lru.pages(), ["shop", "home", "mail"]);

    // Four threads add pages, and each keeps coming back to one of its own.
    let (lru, visits) = (Lru::new(16), 5000);
    let browse = |user: usize| {
        let (favourite, mut evicted) = (format!("{user}/home"), Vec::new());
        let (entry, first) = lru.insert(&favourite);
        evicted.extend(first);
        for visit in 1..visits {
            evicted.extend(lru.insert(&format!("{user}/{visit}")).1);
            lru.touch(entry, &favourite);
        }
        evicted
    };
    let mut pages: Vec<String> = thread::scope(|scope| {
        let users = [0, 1, 2, 3].map(|user| scope.spawn(move || browse(user)));
        users.into_iter().flat_map(|user| user.join().expect("a user panicked")).collect()
    });
    println!("{} pages were evicted, and these remain: {:?}", pages.len(), lru.pages());

    pages.extend(lru.pages());
    pages.sort();
    assert!(pages.len() == 4 * visits && pages.is_sorted_by(|a, b| a < b), "lost or doubled");
}

#[test]
fn every_page_is_kept_or_evicted_once() {
    main();
}
