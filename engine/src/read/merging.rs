//! Walks several memtables and runs as one, key by key.

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;

use crate::base::ids::Seq;
use crate::base::item::InternalValue;
use crate::base::key::{compare, is_below};
use crate::memtable;
use crate::table::{self, RunCursor};

#[cfg(test)]
thread_local! {
    /// The keys stepped over, by which tests measure work without a clock.
    pub static ADVANCES: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

#[allow(clippy::large_enum_variant, reason = "there are few sources, and most are runs")]
pub enum Source<'a> {
    Memory(memtable::Cursor<'a>),
    Run(RunCursor<'a>),
}

pub enum InternalValues<'a> {
    Memory(memtable::InternalValues<'a>),
    Run(table::InternalValues<'a>),
}

impl<'a> Iterator for InternalValues<'a> {
    type Item = InternalValue<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<InternalValue<'a>> {
        match self {
            Self::Memory(versions) => versions.next(),
            Self::Run(versions) => versions.next(),
        }
    }
}

impl Source<'_> {
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        match self {
            Self::Memory(cursor) => cursor.key(),
            Self::Run(cursor) => cursor.key(),
        }
    }

    /// The versions of the current key, newest first.
    #[inline]
    pub fn values(&self) -> InternalValues<'_> {
        match self {
            Self::Memory(cursor) => InternalValues::Memory(cursor.values()),
            Self::Run(cursor) => InternalValues::Run(cursor.values()),
        }
    }

    #[inline]
    fn advance(&mut self) -> Result<()> {
        match self {
            Self::Memory(cursor) => cursor.advance(),
            Self::Run(cursor) => cursor.advance()?,
        }
        Ok(())
    }

    pub fn seek(&mut self, edge: &[u8]) -> Result<()> {
        match self {
            Self::Memory(cursor) => cursor.seek(edge),
            Self::Run(cursor) => cursor.seek(edge)?,
        }
        Ok(())
    }

    /// The latest commit that it may hold.
    pub fn newest(&self) -> Seq {
        match self {
            Self::Memory(cursor) => cursor.last(),
            Self::Run(cursor) => cursor.newest(),
        }
    }
}

pub struct MergingIterator<'a> {
    sources: Vec<Source<'a>>,
    order: Order,
    /// The sources that have a key, with the next one last. Of equals, the earlier source is later.
    queue: Vec<usize>,
    /// How many at the end of the queue stand on the current key.
    ties: usize,
}

impl<'a> MergingIterator<'a> {
    /// Merges sources that each stand on their first key.
    pub fn new(sources: Vec<Source<'a>>, order: Order) -> Self {
        let mut merged = Self { queue: Vec::with_capacity(sources.len()), sources, order, ties: 0 };
        merged.requeue();
        merged
    }

    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        self.sources[*self.queue.last()?].key()
    }

    /// The sources that hold the current key, with their numbers, in the order given.
    #[inline]
    pub fn holders(&self) -> impl Iterator<Item = (usize, &Source<'a>)> {
        self.queue.iter().rev().take(self.ties).map(|&number| (number, &self.sources[number]))
    }

    /// The source that holds the current key, if only one does.
    #[inline]
    pub fn sole_holder(&self) -> Option<&Source<'a>> {
        self.queue.last().filter(|_| self.ties == 1).map(|&number| &self.sources[number])
    }

    /// The nearest key of any source but the first holder.
    pub fn runner_up(&self) -> Option<&[u8]> {
        self.sources[*self.queue.iter().rev().nth(1)?].key()
    }

    pub fn sources(&self) -> &[Source<'a>] {
        &self.sources
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        #[cfg(test)]
        ADVANCES.set(ADVANCES.get() + 1);
        debug_assert!(self.ties <= self.queue.len());
        let mut is_alone = false;
        for _ in 0..self.ties {
            let Some(number) = self.queue.pop() else { break };
            self.sources[number].advance()?;
            is_alone = self.enqueue(number);
        }
        self.ties = if is_alone { 1 } else { self.count_ties() };
        Ok(())
    }

    /// Lets `shift` move any of the sources onward.
    pub fn shift(
        &mut self,
        mut shift: impl FnMut(usize, &mut Source<'a>) -> Result<()>,
    ) -> Result<()> {
        self.sources
            .iter_mut()
            .enumerate()
            .try_for_each(|(number, source)| shift(number, source))?;
        self.requeue();
        Ok(())
    }

    /// Moves those of the first `count` sources that have yet to reach `edge` there.
    pub fn skip_to(&mut self, edge: &[u8], count: usize) -> Result<()> {
        let descends = self.order == Order::Descending;
        self.shift(|number, source| match source.key() {
            Some(key) if number < count && is_below(key, edge) != descends => source.seek(edge),
            _ => Ok(()),
        })
    }

    fn requeue(&mut self) {
        self.queue.clear();
        for number in 0..self.sources.len() {
            self.enqueue(number);
        }
        self.ties = self.count_ties();
    }

    /// Returns whether the source has the next key, and no other has it.
    #[inline]
    fn enqueue(&mut self, number: usize) -> bool {
        let Some(key) = self.sources[number].key() else { return false };
        // The largest source mostly stays in front, so the search starts there.
        let mut place = self.queue.len();
        self.queue.push(number);
        while let Some(&other) = place.checked_sub(1).and_then(|before| self.queue.get(before)) {
            let by_key = compare(self.sources[other].key().unwrap_or_default(), key);
            let by_key = if self.order == Order::Descending { by_key.reverse() } else { by_key };
            if by_key.then(other.cmp(&number)).is_gt() {
                return by_key.is_gt() && place + 1 == self.queue.len();
            }
            self.queue.swap(place - 1, place);
            place -= 1;
        }
        self.queue.len() == 1
    }

    #[inline]
    fn count_ties(&self) -> usize {
        let mut keys =
            self.queue.iter().rev().map(|&number| self.sources[number].key().unwrap_or_default());
        keys.next()
            .map_or(0, |first| 1 + keys.take_while(|key| compare(key, first).is_eq()).count())
    }
}
