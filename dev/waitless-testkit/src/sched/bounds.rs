//! The formulas of `docs/guarantees.md`, in steps.
//!
//! Each constant is the cost of one piece of code, with the fence that a reader takes where there is
//! no `membarrier`. A formula charges each of its pieces in full, which no one schedule does, so a
//! limit is several times the worst count. When one fails, find the piece that has grown.
//!
//! Some are tighter than the page, as the scenarios are small. They leave out a fast MCAS attempt that
//! finishes another's request, the garbage that a `reclaim` frees, a pool's taker that is beaten to every
//! batch, a retirement's further scans for a ward or a hard limit, an iteration's announcements beyond one
//! for each line, and all resizes on demand but two.

use super::MAX_THREADS;

/// The workers', the director's and that of the test's own thread.
const SEATS: u64 = MAX_THREADS as u64 + 2;

/// `progress::FAST_ATTEMPTS`, and a map's quick attempt with its `RETRIES`.
const FAST: u64 = 6;
const MAP_FAST: u64 = 4;
/// `Announcements::complete` or `help_next`, without the record and the attempts.
const DESK: u64 = 12;
/// `help_next` looks at one desk.
const TRAY: u64 = 3;
/// `Record::run` asks twice whether to go on, and the attempt offers its answer.
const ANSWER: u64 = 5;
/// An element leaves the thread's own pool, and its last holder puts it back.
const ELEMENT: u64 = 10;
/// `DescriptorPool::sweep_some`.
const SWEEP: u64 = 12;
/// One level of `Shelf::take` or `give`.
const SHELF: u64 = 6;
/// `Word::watch`, and then the descriptor's value or its completion.
const WATCH: u64 = 8;

/// `Claim::take` and its drop: in a seat's first four slots, in its last four, and in the roster.
const HAZARD: [u64; 3] = [7, 15, 52];
/// `Hazard::try_protect`.
const PROTECT: u64 = 4;
/// `slots::read` without its seats, and what a seat costs besides a load of each slot.
const SCAN: u64 = 4;
const SEAT: u64 = 2;
/// `Roster::walk` passes one seat's roots, and one branch of 16 leaves.
const ROOTS: u64 = 17;
const BRANCH: u64 = 21;
/// `List::settle` with its barrier, but without the scan.
const CHECKPOINT: u64 = 32;
/// `List::sweep` takes one lane's bin and gives back what is left.
const LANE: u64 = 16;
/// `OldValues::enrol`, and a visit by `hp::reclaim` to an empty box with its part of a branch.
const ENROL: u64 = 35;
const VISIT: u64 = 8;

/// `RawMap::search` reads the root, the control word, a slot and the overflow.
const LOOK: u64 = 10;
/// `Claim::take_pair` and its drops.
const PAIR: u64 = 10;
/// `RawMap::exchange`, with a binding or a guard.
const EXCHANGE: u64 = 12;
/// `RawMap::propose`.
const PROPOSE: u64 = 12;
/// `Notice::for_each` or `totals` reads one seat.
const PEEK: u64 = 3;
/// `weigh` and its caller, without the totals.
const WEIGH: u64 = 20;
/// `carry` freezes and reads an old line of four slots, fills a new one, and checks or sets a mark.
const LINE_OUT: u64 = 32;
const LINE_IN: u64 = 8;
const MARK: u64 = 4;
/// The most units that `advance` moves: `SHARE` in each pass.
const UNITS: u64 = 8;

/// `try_claim` without its rows, and a row's two exchanges.
const CLAIM: u64 = 5;
const CLAIM_ROW: u64 = 2;
/// `Request::place` without its hazard, and the owner's removal of a placement.
const PLACE: u64 = 13;
const UNPLACE: u64 = 10;

/// `Trie::insert` passes a link, or splits it into an array from the arena's current block.
const LEVEL: u64 = 7;
/// `Trie::insert` installs the root, links its leaf and counts it.
const LINK: u64 = 6;
/// `Trie::chain` passes one leaf, after losing an exchange to it.
const LEAF: u64 = 3;

/// The parameters of a scenario, and the most steps of each kind of operation in it.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Bounds {
    threads: u64,
    writers: u64,
    hazards: u64,
}

impl Bounds {
    /// `Arena::alloc`, when it needs a new block.
    pub const ALLOC: u64 = 10;

    /// *T* threads that all write, and hold at most four hazards each.
    pub fn new(threads: usize) -> Self {
        Self { threads: threads as u64, writers: threads as u64, hazards: 4 }
    }

    /// Only this many threads can spoil an attempt.
    pub fn writers(self, writers: usize) -> Self {
        Self { writers: writers as u64, ..self }
    }

    /// A thread may hold this many hazards, which decides *H*.
    pub fn hazards(self, hazards: u64) -> Self {
        Self { hazards, ..self }
    }

    /// The *T*² of *A*. A rival ends the operation that it is in and helps each other thread once
    /// before it comes to ours, and then one attempt succeeds.
    fn helped(self) -> u64 {
        let others = self.threads - 1;
        self.writers.min(others) * others + 1
    }

    /// Taking a hazard and dropping it.
    pub fn hazard(self) -> u64 {
        HAZARD[usize::from(self.hazards > 4) + usize::from(self.hazards > 8)]
    }

    /// Reading all *H* slots.
    pub fn scan(self) -> u64 {
        let roster = match self.hazards.saturating_sub(8).div_ceil(16) {
            0 => 0,
            branches => SEATS * ROOTS + self.threads * (2 * branches - 1) * BRANCH,
        };
        SCAN + SEATS * (SEAT + 8) + roster
    }

    /// Adding up a count that each thread keeps.
    pub fn count(self) -> u64 {
        1 + SEATS * PEEK
    }

    /// *R*.
    pub fn retire(self) -> u64 {
        CHECKPOINT + self.scan()
    }

    /// A `reclaim` of so many rounds, while so many boxes have lists of their own.
    pub fn reclaim(self, rounds: u64, boxes: u64) -> u64 {
        let roster = if boxes > 0 { SEATS * ROOTS + boxes * VISIT } else { 0 };
        rounds * (SEATS * LANE + self.scan() + roster)
    }

    /// Announcing an operation and finishing it, if one attempt costs `attempt`.
    fn announce(self, attempt: u64) -> u64 {
        DESK + ELEMENT + SWEEP + self.helped() * (attempt + ANSWER)
    }

    /// *A* attempts.
    pub fn attempts(self, attempt: u64) -> u64 {
        FAST * attempt + self.announce(attempt)
    }

    /// *T* + *A*: finding an announced operation and finishing it.
    pub fn help(self, attempt: u64) -> u64 {
        self.threads * TRAY + self.announce(attempt)
    }

    /// `GuardedPtr::protect` and `AtomicBox::load`.
    pub fn protect(self) -> u64 {
        2 * self.hazard() + (1 + FAST) * PROTECT + self.announce(self.hazard() + PROTECT)
    }

    /// A write to a `GuardedPtr`.
    pub fn swap(self) -> u64 {
        self.help(self.hazard() + PROTECT) + 1
    }

    /// Retiring the value of a box or a cell, which also visits two other boxes.
    pub fn retire_value(self) -> u64 {
        ENROL + 3 * self.retire()
    }

    /// `AtomicBox::store` and `swap`.
    pub fn store(self) -> u64 {
        self.swap() + self.hazard() + self.retire_value()
    }

    /// One call on a pool whose manager has at most so many batches.
    pub fn pool(batches: u64) -> u64 {
        SWEEP + SHELF * u64::from(batches.ilog2() + 1)
    }

    /// Getting a descriptor, putting it in a word and taking it out, with nobody to help.
    pub fn descriptor() -> u64 {
        ELEMENT + SWEEP + WATCH
    }

    /// `rc::Word::read`, and `load` on an MCAS word or cell.
    pub fn read(self) -> u64 {
        self.attempts(self.hazard() + WATCH)
    }

    /// `rc::Word::install` and `compare_exchange`, among readers.
    pub fn install(self) -> u64 {
        self.help(self.hazard() + WATCH) + Self::descriptor()
    }

    /// An MCAS of *K* `rows`, where no rival's has more than `rival_rows`.
    pub fn mcas(self, rows: u64, rival_rows: u64) -> u64 {
        let place = self.hazard() + PLACE;
        // An attempt resumes where the last stopped, but a chain may lead through every rival's rows.
        let chain = (rows + (self.threads - 1) * rival_rows) * place;
        let claims = FAST * (CLAIM + rows * (CLAIM_ROW + WATCH));
        self.help(place) + chain + claims + self.announce(place) + chain + rows * UNPLACE
    }

    /// An insertion that passes `levels` of a trie and *C* equal hashes. The root, the leaf and the
    /// value may each need a new block.
    pub fn trie_insert(levels: u64, equal: u64) -> u64 {
        3 * Self::ALLOC + LINK + levels * LEVEL + equal * LEAF
    }

    /// Only a guard against a hang. A lock-free operation has no bound, but it retries only when a
    /// rival has succeeded, and a schedule without harassment has so many `rival_ops`.
    pub fn lock_free(attempt: u64, rival_ops: u64) -> u64 {
        (1 + rival_ops) * attempt
    }

    /// A `HashMap` that keeps its size, and whose hashes differ. An operation needs up to eight hazards.
    pub fn map(self) -> MapBounds {
        MapBounds { base: self.hazards(8), equal: 0, changes: 0, lines: 0 }
    }
}

/// The bounds of a `HashMap`. They charge one lost attempt to each operation of a rival, and not the
/// ten that `docs/hash-map.md` allows.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct MapBounds {
    base: Bounds,
    equal: u64,
    changes: u64,
    lines: u64,
}

impl MapBounds {
    /// The table resizes, and has at most this many lines.
    pub fn resizing(self, lines: u64) -> Self {
        Self { lines, ..self }
    }

    /// *C* keys have `equal` hashes, and rivals make so many `changes` in a random schedule. Only those
    /// can spoil an attempt that has come far, since a harassed one is lost at its first key.
    pub fn colliding(self, equal: u64, changes: u64) -> Self {
        // A helper lends a lookup one hazard for each key, and goes without until the owner wakes.
        Self { base: self.base.hazards(8 + equal), equal, changes, ..self }
    }

    /// Holding each of the *C* keys in turn: the *C* log *H* term.
    fn walk(self) -> u64 {
        self.equal * (self.base.hazard() + 1)
    }

    /// A search of one line that holds so many entries in turn.
    fn search(self, entries: u64) -> u64 {
        let hazard = self.base.hazard();
        LOOK + if self.base.hazards > 8 { 2 * hazard } else { PAIR } + entries * (hazard + 1)
    }

    /// One attempt at a change, by its owner, without the walk.
    fn attempt(self) -> u64 {
        self.search(1) + EXCHANGE
    }

    /// The same through a proposal.
    fn proposal(self) -> u64 {
        self.attempt() + self.base.hazard() + PROPOSE + ELEMENT
    }

    /// *S*. A unit has two lines on one side, and an overflow whose group is retired. So is the table.
    fn share(self) -> u64 {
        if self.lines == 0 {
            return 0;
        }
        let (base, units) = (self.base, UNITS.min(self.lines / 2));
        let groups = if self.equal > 0 { 1 } else { units };
        let unit = base.hazard() + 2 * (LINE_OUT + LINE_IN) + MARK;
        3 * base.hazard() + self.lines * MARK + units * unit + (groups + 1) * base.retire()
    }

    fn totals(self) -> u64 {
        self.base.hazard() + PROTECT + 2 * self.base.threads * PEEK
    }

    /// What follows a change. It retires an entry and a group, weighs the table, which nudges two
    /// lists, and does its share.
    fn upkeep(self) -> u64 {
        4 * self.base.retire() + WEIGH + 2 * self.totals() + self.share()
    }

    /// A miss walks twice, since the quick attempt leaves it to the next.
    fn find(self) -> u64 {
        let (search, lost) = (self.search(1), self.changes.min(MAP_FAST + self.base.helped()));
        MAP_FAST * search + self.base.announce(search) + (2 + lost) * self.walk()
    }

    /// The attempts of one change, and those of a stranger's that it helps first.
    fn change(self) -> u64 {
        let proposal = self.proposal();
        // `find` has been charged for the first of the rivals' changes.
        let attempts = MAP_FAST + self.base.helped();
        let walks = 2 + self.changes.saturating_sub(attempts).min(attempts);
        self.base.help(proposal)
            + MAP_FAST * self.attempt()
            + self.base.announce(proposal)
            + walks * self.walk()
    }

    /// `get` and `contains_key`.
    pub fn get(self) -> u64 {
        self.find() + self.share()
    }

    /// `access`, which passes through the slot again.
    pub fn access(self) -> u64 {
        self.find() + self.base.count() + self.get()
    }

    /// Any insertion or removal. Whoever applies a change does its upkeep, a stranger's included.
    pub fn write(self) -> u64 {
        self.find() + self.change() + 2 * self.upkeep()
    }

    /// `access_or_insert_with` and `try_remove_if`, which also read the notices and look again.
    pub fn write_with_notice(self) -> u64 {
        self.write() + 2 * self.base.count() + self.find()
    }

    /// Only a guard against a hang, for the lock-free `update` and its like.
    pub fn update(self, rival_ops: u64) -> u64 {
        self.write() + Bounds::lock_free(self.attempt(), rival_ops)
    }

    /// `len`, which may retire a census.
    pub fn count(self) -> u64 {
        2 * self.totals() + self.base.retire()
    }

    /// An iteration over so many lines and keys.
    pub fn iter(self, lines: u64, keys: u64) -> u64 {
        let line = self.search(keys.div_ceil(lines));
        self.count() + lines * (MAP_FAST * line + self.base.announce(line)) + self.share()
    }

    /// `clear`, if it has to remove each key by itself.
    pub fn clear(self, lines: u64, keys: u64) -> u64 {
        self.iter(lines, keys) + keys * (self.change() + self.base.retire()) + self.upkeep()
    }

    /// `reserve`, `shrink_to_fit` and `reclaim`: the resize under way, their own, and three lists.
    pub fn resize(self) -> u64 {
        let resize = self.base.help(self.proposal()) + self.count() + self.share();
        2 * resize + 3 * self.base.reclaim(1, 0)
    }
}
