//! Changes that a closure decides. Nobody else can run it, so these are only lock-free.

use std::mem;

use super::locate::Lost;
use super::spot::Spot;
use crate::line_table::Author;
use crate::line_table::RawMap;
use crate::line_table::entries::fresh::{Fresh, Successor};
use crate::line_table::entries::held::{Held, Peek};
use crate::line_table::layout::hash::ShortHash;

/// What a caller's closure wants done with a key.
pub(crate) enum Decision<V> {
    Keep,
    Set(V),
    Remove,
}

/// The entry that a key had, and what became of it.
pub(crate) enum Written<K, V> {
    Kept(Option<Held<K, V>>),
    Set { old: Option<Held<K, V>>, new: Held<K, V> },
    Removed(Held<K, V>),
}

type Standing<K, V> = (Option<Held<K, V>>, Decision<V>);

/// What one call keeps from attempt to attempt.
struct Errand<K, V> {
    hash: ShortHash,
    /// Brings the key, for a call that may add it.
    fresh: Option<Fresh<K, V>>,
    /// A decision that lost a race, and the entry that it is about. It stands if only a neighbour got
    /// in the way: asking again would never end if the closure itself writes to that neighbour.
    standing: Option<Standing<K, V>>,
}

impl<K: Eq, V> RawMap<K, V> {
    /// Does what `decide` makes of a key's entry, atomically, and asks again whenever that has
    /// changed. `is_it` gets a key of the map's, and `key`. With no `key`, nothing can be set for an
    /// absent one. A value that was meant for an absent key, and came too late, goes to `give_back`.
    #[inline]
    pub(crate) fn modify(
        &self,
        hash: ShortHash,
        key: Option<K>,
        is_it: impl Fn(&K, Option<&K>) -> bool,
        mut decide: impl FnMut(Option<Peek<'_, K, V>>) -> Decision<V>,
        give_back: impl Fn(V),
    ) -> Written<K, V> {
        let fresh = key.map(|key| {
            self.prepare();
            self.as_author(|author| self.fresh(author, hash, key, None))
        });
        if self.is_bare() {
            return Written::Kept(None);
        }
        let (mut errand, mut may_bind) = (Errand { hash, fresh, standing: None }, true);
        loop {
            self.requests.help(self);
            match self.try_modify(&mut errand, may_bind, &is_it, &mut decide, &give_back) {
                Ok(written) => return written,
                Err(Lost) => may_bind = false,
            }
        }
    }

    #[inline(always)]
    fn try_modify(
        &self,
        errand: &mut Errand<K, V>,
        may_bind: bool,
        is_it: &impl Fn(&K, Option<&K>) -> bool,
        decide: &mut impl FnMut(Option<Peek<'_, K, V>>) -> Decision<V>,
        give_back: &impl Fn(V),
    ) -> Result<Written<K, V>, Lost> {
        let ours = errand.fresh.as_ref().map(Fresh::entry);
        let (mut written, mut lost) = (None, None);
        let old = self.search(
            errand.hash,
            // SAFETY: the search protects each entry that it offers, and the fresh one is still ours.
            |entry| unsafe { is_it(entry.key(), ours.map(|ours| ours.key())) },
            |spot| {
                let present = spot.found.map(|entry| entry.0);
                let overtaken = errand.standing.take_if(|it| it.0.is_none() && present.is_some());
                if let Some((_, Decision::Set(value))) = overtaken {
                    give_back(value);
                }
                let standing = errand.standing.take();
                let decision = standing
                    .filter(|(about, _)| about.as_ref().map(|held| held.entry.0) == present)
                    .map_or_else(|| decide(spot.peek()), |(_, decision)| decision);
                let value = match decision {
                    Decision::Set(value) if present.is_some() || ours.is_some() => Some(value),
                    Decision::Remove if present.is_some() => None,
                    _ => return Ok(()),
                };
                match self.as_author(|author| self.apply(author, spot, errand, value, may_bind)) {
                    Ok(new) => written = Some(new),
                    Err(value) => lost = Some(value.map_or(Decision::Remove, Decision::Set)),
                }
                Ok(())
            },
        )?;
        if let Some(decision) = lost {
            errand.standing = Some((old, decision));
            return Err(Lost);
        }
        Ok(match (written, old) {
            (Some(Some(new)), old) => Written::Set { old, new },
            (Some(None), Some(old)) => Written::Removed(old),
            (_, old) => Written::Kept(old),
        })
    }

    /// Puts `value`, or nothing, in place of what `spot` found, and gives the new entry. The value
    /// comes back if that loses a race.
    #[inline(always)]
    fn apply(
        &self,
        author: &Author<'_, K, V>,
        spot: Spot<'_, K, V>,
        errand: &mut Errand<K, V>,
        value: Option<V>,
        may_bind: bool,
    ) -> Result<Option<Held<K, V>>, Option<V>> {
        let mut successor = None;
        let word = value.map(|value| match (&mut errand.fresh, spot.found) {
            (Some(fresh), _) => {
                fresh.set(Some(value));
                fresh.entry().0
            }
            // SAFETY: the spot protects the old entry.
            (None, Some(old)) => successor.insert(unsafe { Successor::new(old, value) }).word(),
            (None, None) => unreachable!("nothing is set without a key"),
        });
        // SAFETY: the spot is this errand's. Nobody can retire the new entry before it is linked, and
        // the old one is retired only after `linked`.
        unsafe {
            let new = word.map(|word| Held::new(word, word.hazard()));
            let Ok(group) = self.exchange(author, spot, word, may_bind) else {
                let from_fresh = errand.fresh.as_mut().and_then(|fresh| fresh.set(None));
                return Err(successor.map(Successor::into_value).or(from_fresh));
            };
            successor.into_iter().for_each(|successor| successor.linked());
            mem::forget(errand.fresh.take_if(|_| word.is_some()));
            self.changed(author, spot, group, word.is_none());
            Ok(new)
        }
    }
}
