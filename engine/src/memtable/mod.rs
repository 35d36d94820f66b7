//! Recent commits, in key order and with all their versions. A transaction's writes wait in one too.

mod arena;
mod filter;
mod index;
mod shortcuts;

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;

use arena::{Arena, Slot};
use filter::Filter;
use index::{Index, Position};
use shortcuts::Shortcuts;

use crate::erasures::Erasures;
use crate::ids::Seq;
use crate::item::{self, Version};
use crate::key::{self, Span};
use crate::log::{Changes, Mutation};
use crate::table::KeyHash;

#[derive(Default)]
pub struct Memtable {
    planned_size: u64,
    arena: Arena,
    index: Index,
    filter: Filter,
    shortcuts: Shortcuts,
    erasures: Erasures,
    erasures_size: usize,
    tombstones: u64,
    last: Seq,
}

impl Memtable {
    /// A memtable that is ready for about `size` bytes and many look-ups.
    pub fn sized(size: u64) -> Self {
        Self {
            planned_size: size,
            filter: Filter::new(size),
            shortcuts: Shortcuts::new(size),
            ..Self::default()
        }
    }

    /// Bytes of memory.
    pub fn size(&self) -> u64 {
        (self.arena.size() + self.index.size() + self.erasures_size) as u64
    }

    /// The latest commit in it.
    pub fn last(&self) -> Seq {
        self.last
    }

    pub fn erasures(&self) -> &Erasures {
        &self.erasures
    }

    pub fn tombstones(&self) -> u64 {
        self.tombstones
    }

    /// Adds a commit. For `is_read`, see [`Erasures::insert`].
    pub fn apply(
        &mut self,
        seq: Seq,
        commit: &[Changes],
        is_read: &dyn Fn(Seq, Seq) -> bool,
    ) -> Result<()> {
        self.last = seq;
        let mut joined = Vec::new();
        for changes in commit {
            for mutation in changes.mutations() {
                match mutation? {
                    Mutation::Write(key, item) => {
                        key::join_into(&mut joined, changes.bucket.as_bytes(), key);
                        self.insert(&joined, Version { seq, item });
                    }
                    Mutation::Erase(start, end) => {
                        self.erase(
                            &Span::in_bucket(changes.bucket.as_bytes(), start, end),
                            seq,
                            is_read,
                        );
                    }
                }
            }
        }
        Ok(())
    }

    pub fn insert(&mut self, key: &[u8], version: Version<'_>) {
        self.tombstones += u64::from(item::is_tombstone(version.item));
        let (position, newest) = self.index.find(&self.arena, key);
        // Of two writes in one commit, only the second is ever seen.
        let older = newest.and_then(|newest| match self.arena.get(newest) {
            record if record.version.seq == version.seq => record.older,
            _ => Some(newest),
        });
        let slot = self.arena.push(key, version, older);
        match newest {
            Some(_) => self.index.replace(position, slot),
            None => self.index.insert(&self.arena, position, slot),
        }
        let hash = KeyHash::of(key);
        self.filter.add(hash);
        self.shortcuts.set(hash, slot);
    }

    pub fn erase(&mut self, span: &Span, seq: Seq, is_read: &dyn Fn(Seq, Seq) -> bool) {
        self.erasures_size += self.erasures.insert(span, seq, is_read);
    }

    /// What a reader at `seq` learns here about `key`. An erased key shows as a tombstone.
    pub fn get(&self, key: &[u8], seq: Seq) -> Option<Version<'_>> {
        self.get_hashed(key, KeyHash::of(key), seq)
    }

    #[inline]
    pub fn get_hashed(&self, key: &[u8], hash: KeyHash, seq: Seq) -> Option<Version<'_>> {
        let next = if self.filter.may_hold(hash) { self.newest(key, hash) } else { None };
        let mut versions = Versions { arena: &self.arena, next };
        let version = versions.find(|version| version.seq <= seq);
        match self.erasures.latest(key, seq) {
            Some(seq) if version.is_none_or(|version| version.seq < seq) => {
                Some(Version { seq, item: item::DELETED })
            }
            _ => version,
        }
    }

    fn newest(&self, key: &[u8], hash: KeyHash) -> Option<Slot> {
        let is_own = |slot: &Slot| key::compare(self.arena.get(*slot).key, key).is_eq();
        self.shortcuts.get(hash).filter(is_own).or_else(|| {
            self.index.find(&self.arena, key).1.inspect(|&slot| self.shortcuts.set(hash, slot))
        })
    }

    /// Takes back every commit after `last`.
    pub fn roll_back(&mut self, last: Seq) {
        if self.last <= last {
            return;
        }
        let mut kept = Self {
            erasures: self.erasures.clone(),
            erasures_size: self.erasures_size,
            last,
            ..Self::sized(self.planned_size)
        };
        kept.erasures.retain(|_, seq| seq <= last);
        let mut cursor = self.cursor(&[], Order::Ascending);
        while let Some(key) = cursor.key() {
            let versions: Vec<_> =
                cursor.versions().filter(|version| version.seq <= last).collect();
            versions.into_iter().rev().for_each(|version| kept.insert(key, version));
            cursor.advance();
        }
        *self = kept;
    }

    /// A cursor on the first key from `edge` up, or on the last one below it.
    pub fn cursor(&self, edge: &[u8], order: Order) -> Cursor<'_> {
        let mut cursor =
            Cursor { memtable: self, order, position: Position::default(), current: None };
        cursor.seek(edge);
        cursor
    }
}

pub struct Cursor<'a> {
    memtable: &'a Memtable,
    order: Order,
    position: Position,
    current: Option<(&'a [u8], Slot)>,
}

impl<'a> Cursor<'a> {
    pub fn seek(&mut self, edge: &[u8]) {
        self.position = self.memtable.index.find(&self.memtable.arena, edge).0;
        self.advance();
    }

    #[inline]
    pub fn advance(&mut self) {
        let Memtable { arena, index, .. } = self.memtable;
        let slot = match self.order {
            Order::Descending => index.step_down(&mut self.position),
            _ => index.step_up(arena, &mut self.position),
        };
        self.current = slot.map(|slot| (arena.get(slot).key, slot));
    }

    #[inline]
    pub fn key(&self) -> Option<&'a [u8]> {
        self.current.map(|(key, _)| key)
    }

    #[inline]
    pub fn versions(&self) -> Versions<'a> {
        Versions { arena: &self.memtable.arena, next: self.current.map(|(_, slot)| slot) }
    }

    pub fn last(&self) -> Seq {
        self.memtable.last
    }
}

/// The versions of one key, newest first.
pub struct Versions<'a> {
    arena: &'a Arena,
    next: Option<Slot>,
}

impl<'a> Iterator for Versions<'a> {
    type Item = Version<'a>;

    #[inline]
    fn next(&mut self) -> Option<Version<'a>> {
        let record = self.arena.get(self.next?);
        self.next = record.older;
        Some(record.version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_in_any_order_take_about_the_same_room() {
        let size = |numbers: &mut dyn Iterator<Item = u32>| {
            let mut memtable = Memtable::default();
            numbers.for_each(|number| {
                memtable.insert(&number.to_be_bytes(), Version { seq: Seq(1), item: item::DELETED })
            });
            memtable.size()
        };
        let rising = size(&mut (0..10_000));
        assert!(size(&mut (0..127).chain((127..10_000).rev())) < rising * 3 / 2);
    }
}
