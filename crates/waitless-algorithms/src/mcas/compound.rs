//! Reading several words at one instant, and changing them as a function of what they hold.

use smallvec::SmallVec;
use waitless_reclaim::{progress, rc};

use super::engine::{ANY, Row, key_of};
use super::{Error, Mcas, Word, claim, helped};

type Few<T> = SmallVec<[T; 8]>;

/// The values that `words` all held at one instant, in their order. A word may come more than once.
///
/// # Progress
///
/// Wait-free, however busy the words are. It holds each word for a moment as an [`Mcas`] does, so it
/// costs as much as one, and writers that it holds up will help it.
///
/// # Examples
///
/// ```
/// use waitless_algorithms::mcas::{self, Words};
///
/// let words = Words::try_from_iter([1, 2, 3])?;
/// assert_eq!(mcas::snapshot([&words[2], &words[0]]), [3, 1]);
/// # Ok::<(), mcas::Error>(())
/// ```
pub fn snapshot<'a>(words: impl IntoIterator<Item = &'a Word>) -> Vec<u64> {
    read_all(&words.into_iter().collect::<Few<_>>()).into_vec()
}

fn read_all(words: &[&Word]) -> Few<u64> {
    let mut rows: Few<Row> = words.iter().map(|word| Row::new(&word.0, ANY, ANY)).collect();
    rows.sort_unstable_by_key(Row::key);
    rows.dedup_by_key(|row| row.key());
    rc::announcements().help(&());
    let mut guesses = rows.clone();
    let confirmed = progress::fast_path(|| {
        // SAFETY: the words are distinct, and borrowed.
        unsafe {
            for row in &mut guesses {
                row.expected = row.word().try_read()?;
                row.new = row.expected;
            }
            claim::attempt(&guesses)?.ok()
        }
    });
    if confirmed.is_none() {
        // SAFETY: as above. No row can differ from `ANY`.
        _ = unsafe { helped::execute(&rows, |row, found| guesses[row].expected = found) };
    }
    words
        .iter()
        .map(|word| guesses[guesses.partition_point(|row| row.key() < key_of(&word.0))].expected)
        .collect()
}

/// Changes `words` at one instant to what `change` makes of their values, and says whether it did.
///
/// `change` is given a [`snapshot`] to edit, so it never sees a state that did not exist. It returns
/// `false` to leave the words alone.
///
/// # Progress
///
/// Lock-free: `change` runs again whenever another thread changes one of the words first.
///
/// # Errors
///
/// If a word comes twice, or `change` leaves a value above [`Word::MAX`]. No word has changed.
///
/// # Examples
///
/// ```
/// use waitless_algorithms::mcas::{self, Words};
///
/// let accounts = Words::try_from_iter([50, 0])?;
/// let transfer = |balances: &mut [u64]| {
///     let enough = balances[0] >= 30;
///     if enough {
///         (balances[0], balances[1]) = (balances[0] - 30, balances[1] + 30);
///     }
///     enough
/// };
/// assert!(mcas::update(&accounts, transfer)?);
/// assert!(!mcas::update(&accounts, transfer)?);
/// assert_eq!(accounts.snapshot(), [20, 30]);
/// # Ok::<(), mcas::Error>(())
/// ```
pub fn update<'a>(
    words: impl IntoIterator<Item = &'a Word>,
    mut change: impl FnMut(&mut [u64]) -> bool,
) -> Result<bool, Error> {
    let words: Few<&Word> = words.into_iter().collect();
    loop {
        let before = read_all(&words);
        let mut after = before.clone();
        if !change(&mut after) {
            return Ok(false);
        }
        let mut operation = Mcas::with_capacity(words.len());
        for ((word, expected), new) in words.iter().zip(before).zip(after) {
            operation.add(word, expected, new)?;
        }
        if operation.execute() {
            return Ok(true);
        }
    }
}
