//! A protected look at one slot: to search it, and to work out what should replace it.

use waitless_reclaim::hp::Hazard;

use super::entry::{Entry, Held, ShortHash};
use super::group::{self, Member};
use super::locate::Lost;
use super::word::{Kind, Slot, Word};

/// An entry that was searched for, and its rank in the slot.
pub(super) type Found<K, V> = Option<(usize, Held<K, V>)>;

/// What a slot held at one moment, with a hazard on it. An entry is retired only after it has left
/// its slot, so finding the slot unchanged after publishing a member protects that too.
pub(super) struct View<'a> {
    slot: &'a Slot,
    pub(super) word: Word,
    hazard: Option<Hazard>,
}

impl<'a> View<'a> {
    /// `word` was in `slot`, and is neither frozen nor a proposal.
    #[inline(always)]
    pub(super) fn new(slot: &'a Slot, word: Word) -> Result<Self, Lost> {
        if word.is_empty() {
            return Ok(Self { slot, word, hazard: None });
        }
        let hazard = Some(word.hazard());
        Ok(Self { slot, word: slot.confirm(word).ok_or(Lost)?, hazard })
    }

    /// The members, if it is a group.
    #[inline(always)]
    fn group(&self) -> Option<&[Member]> {
        // SAFETY: a view keeps the hazard of a group.
        matches!(self.word.kind(), Kind::Group).then(|| unsafe { group::members(self.word) })
    }

    /// The first entry with `hash` whose key `is_it`, and its rank in the slot. The result takes over
    /// the hazard of a lone entry, and must outlive any later use of the view.
    #[inline(always)]
    pub(super) fn find<K, V>(
        &mut self,
        hash: ShortHash,
        mut is_it: impl FnMut(Entry<K, V>) -> bool,
    ) -> Result<Found<K, V>, Lost> {
        if let Some(members) = self.group() {
            return self.find_member(members, hash, &mut is_it);
        }
        let entry = Entry::new(self.word);
        // SAFETY: the hazard is on this entry.
        let lone = self.hazard.take_if(|_| unsafe { entry.hash() } == hash && is_it(entry));
        // SAFETY: as above.
        Ok(lone.map(|hazard| (0, unsafe { Held::new(self.word, hazard) })))
    }

    #[inline(never)]
    fn find_member<K, V>(
        &self,
        members: &[Member],
        hash: ShortHash,
        is_it: &mut impl FnMut(Entry<K, V>) -> bool,
    ) -> Result<Found<K, V>, Lost> {
        for (rank, member) in members.iter().enumerate().filter(|(_, member)| member.hash == hash) {
            let held = self.hold(member.entry)?;
            if is_it(held.entry) {
                return Ok(Some((rank, held)));
            }
        }
        Ok(None)
    }

    fn hold<K, V>(&self, member: Word) -> Result<Held<K, V>, Lost> {
        let hazard = member.hazard();
        self.slot.confirm(self.word).ok_or(Lost)?;
        // SAFETY: its group was still linked after the hazard was published.
        Ok(unsafe { Held::new(member, hazard) })
    }

    /// Passes on every entry whose hash is `wanted`.
    pub(super) fn each<K, V>(
        mut self,
        wanted: impl Fn(ShortHash) -> bool,
        mut visit: impl FnMut(Held<K, V>),
    ) -> Result<(), Lost> {
        if let Some(members) = self.group() {
            let mut members = members.iter().filter(|member| wanted(member.hash));
            return members.try_for_each(|member| self.hold(member.entry).map(&mut visit));
        }
        // SAFETY: the hazard is on this entry.
        let lone = self.hazard.take().map(|hazard| unsafe { Held::new(self.word, hazard) });
        lone.into_iter().filter(|held| wanted(held.hash())).for_each(visit);
        Ok(())
    }

    /// A word for the same entries, less the one at rank `without` and plus `with`. If it is a group,
    /// that is new and the caller's.
    #[inline(always)]
    pub(super) fn edited<K, V>(&self, without: Option<usize>, with: Option<Member>) -> Word {
        if self.word.is_empty() || (without.is_some() && self.word.is_plain()) {
            return with.map_or(Word::VACANT, |member| member.entry);
        }
        self.regrouped::<K, V>(without, with)
    }

    #[inline(never)]
    fn regrouped<K, V>(&self, without: Option<usize>, with: Option<Member>) -> Word {
        let lone;
        let members = match self.group() {
            Some(members) => members,
            None => {
                lone = [Member {
                    // SAFETY: the entry did not match, so the view has kept its hazard.
                    hash: unsafe { Entry::<K, V>::new(self.word).hash() },
                    entry: self.word,
                }];
                &lone
            }
        };
        let len = members.len() - usize::from(without.is_some()) + usize::from(with.is_some());
        let kept = members.iter().enumerate().filter(|&(rank, _)| Some(rank) != without);
        group::word_for(len, kept.map(|(_, &member)| member).chain(with))
    }
}
