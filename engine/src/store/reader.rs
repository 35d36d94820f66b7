//! The store as it is at one commit, with any uncommitted writes laid over it.

use std::cell::{OnceCell, RefCell};
use std::ops::ControlFlow;

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;

use super::data::{Data, edge};
use super::gaps::Gap;
use super::leases::Reads;
use super::lookup::Refer;
use crate::ids::{PartitionId, Seq};
use crate::item::{self, Content, Item, Version};
use crate::key::{self, Span, is_below};
use crate::memtable::Memtable;
use crate::merge::{Merge, Source};
use crate::table::Loss;

/// A scan that steps over this many dead keys before its first live one leaves a gap behind.
const LONG_GAP: usize = 32;

pub struct Reader<'a> {
    data: &'a Data,
    pub seq: Seq,
    /// A transaction's own writes, up to one of its steps.
    own: Option<(&'a Memtable, Seq)>,
    /// Where a transaction notes what it has read.
    reads: Option<&'a RefCell<Reads>>,
    /// If present, walks list here what they cannot read, and pass over it.
    losses: Option<&'a RefCell<Vec<Loss>>>,
    /// Read at most once, and only if a key has an expiry.
    now_ms: OnceCell<u64>,
}

/// A live key.
#[derive(Clone, Copy)]
pub struct Found<'a> {
    /// 0 for a transaction's own write.
    pub version: u64,
    pub item: Item<'a>,
    partition: PartitionId,
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a Data, seq: Seq) -> Self {
        Self { data, seq, own: None, reads: None, losses: None, now_ms: OnceCell::new() }
    }

    pub fn in_transaction(self, own: &'a Memtable, step: Seq, reads: &'a RefCell<Reads>) -> Self {
        Self { own: Some((own, step)), reads: Some(reads), ..self }
    }

    pub fn at_time(self, now_ms: u64) -> Self {
        Self { now_ms: now_ms.into(), ..self }
    }

    /// The same reader, for an ascending walk that may miss keys or meet stale ones.
    pub fn salvaging(&self, losses: &'a RefCell<Vec<Loss>>) -> Self {
        Self { losses: Some(losses), now_ms: self.now_ms().into(), ..*self }
    }

    /// Fails if no file could be read just now, as with no descriptor left.
    pub fn check_device(&self) -> Result<()> {
        self.data.files.check_device()
    }

    pub fn now_ms(&self) -> u64 {
        *self.now_ms.get_or_init(|| self.data.now_ms())
    }

    /// Gives `None` for a tombstone and for an expired key.
    #[inline(always)]
    fn live<'v>(
        &self,
        version: u64,
        packed: &'v [u8],
        partition: PartitionId,
    ) -> Result<Option<Found<'v>>> {
        let Some(item) = Item::unpack(packed)? else { return Ok(None) };
        if let Some(time) = item.expires_at_ms {
            if time <= self.now_ms() {
                self.data.clock.note_hidden(time);
                return Ok(None);
            }
            if let Some(reads) = self.reads.filter(|_| version != 0) {
                reads.borrow_mut().note_expiry(time);
            }
        }
        Ok(Some(Found { version, item, partition }))
    }

    /// Gives `read` the packed value, from its value file if need be. `keep` caches that.
    #[inline(always)]
    pub fn with_value<T>(
        &self,
        found: Found<'_>,
        keep: bool,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        match found.item.content {
            Content::Inline(value) => Ok(read(value)),
            Content::Apart(pointer) => {
                Ok(read(&self.data.files.value(found.partition, pointer, keep)?))
            }
        }
    }

    /// Gives `read` what `key` holds, if it is live.
    #[inline]
    pub fn get<T>(
        &self,
        key: &[u8],
        read: impl FnOnce(Found<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get_or_refer(key, read, None)
    }

    /// The same, but it may leave the last step to `refer`.
    #[inline]
    pub fn get_or_refer<T>(
        &self,
        key: &[u8],
        read: impl FnOnce(Found<'_>) -> Result<T>,
        refer: Option<Refer<'_, T>>,
    ) -> Result<Option<T>> {
        let answer = |version: Version<'_>, partition| {
            self.live(version.seq.0, version.item, partition)?.map(read).transpose()
        };
        if let Some(own) = self.own.and_then(|(own, step)| own.get(key, step)) {
            return answer(Version { seq: Seq::ZERO, ..own }, PartitionId::default());
        }
        if let Some(reads) = self.reads {
            reads.borrow_mut().note_key(key);
        }
        self.data.look_up(key, self.seq, answer, refer)
    }

    /// Gives `visit` each live key of `span`, until it breaks. Returns whether it reached the end.
    pub fn walk(
        &self,
        span: &Span,
        order: Order,
        mut visit: impl FnMut(&[u8], Found<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<bool> {
        let descends = order == Order::Descending;
        let rest = self.beyond_gap(span, order);
        let mut sources = self.data.sources(&rest, order, Seq::ZERO, self.losses)?;
        let own = self.own.filter(|(_, step)| *step > Seq::ZERO);
        sources.extend(own.map(|(own, _)| Source::Memory(own.cursor(edge(span, order), order))));
        let stored = sources.len() - usize::from(own.is_some());
        let mut merge = Merge::new(sources, order);
        let has_erasures =
            self.data.erasures().any(|erasures| !erasures.overlapping(span).is_empty());
        // Only a walk that sees just what others would can tell them of a gap.
        let is_plain = own.is_none() && self.losses.is_none();
        let (mut dead, mut leapt) = (is_plain.then_some(0), None);
        let inside = |key: &&[u8]| {
            if descends { !is_below(key, &span.start) } else { is_below(key, &span.end) }
        };
        while let Some(key) = merge.key().filter(inside) {
            let erasure = if has_erasures { self.erasure(key) } else { None };
            let found = match own.and_then(|(own, step)| own.get(key, step)) {
                Some(version) => self.live(0, version.item, PartitionId::default())?,
                None => {
                    let (version, partition) = self.newest(&merge, stored);
                    let hidden = erasure.is_some_and(|(_, erased)| version.seq < erased);
                    if hidden { None } else { self.live(version.seq.0, version.item, partition)? }
                }
            };
            if let Some(found) = found {
                if dead.take().is_some_and(|dead| dead >= LONG_GAP) {
                    self.record_gap(span, &rest, order, Some(key))?;
                }
                if visit(key, found)?.is_break() {
                    return Ok(false);
                }
            }
            dead = dead.map(|dead| dead + 1);
            merge.advance()?;
            // A source that is wholly older than an erasure has nothing to show within it.
            if let Some((erased_span, erased)) = erasure.filter(|_| erasure != leapt) {
                leapt = erasure;
                let beyond = if descends { &erased_span.start } else { &erased_span.end };
                merge.shift(|number, source| match source.key() {
                    Some(key)
                        if number < stored
                            && erased_span.contains(key)
                            && source.newest() < erased =>
                    {
                        source.seek(beyond)
                    }
                    _ => Ok(()),
                })?;
            }
        }
        if dead.is_some_and(|dead| dead >= LONG_GAP) {
            self.record_gap(span, &rest, order, None)?;
        }
        Ok(true)
    }

    /// The version of the current key that this reader sees in the first `stored` sources.
    #[inline(always)]
    fn newest<'m>(&self, merge: &'m Merge<'_>, stored: usize) -> (Version<'m>, PartitionId) {
        let mut newest = (Version { seq: Seq::ZERO, item: item::DELETED }, PartitionId::default());
        for (_, source) in merge.holders().filter(|&(number, _)| number < stored) {
            let version = source.versions().find(|version| version.seq <= self.seq);
            if let Some(version) = version.filter(|version| version.seq >= newest.0.seq) {
                newest = (
                    version,
                    if let Source::Run(run) = source { run.partition() } else { newest.1 },
                );
            }
        }
        newest
    }

    /// The latest erasure of `key` that this reader sees.
    fn erasure(&self, key: &[u8]) -> Option<(&'a Span, Seq)> {
        let mut fragments = self.data.erasures().filter_map(|erasures| erasures.covering(key));
        fragments.find_map(|fragment| Some((&fragment.span, fragment.latest(self.seq)?)))
    }

    /// What is left of `span` behind a gap at its start.
    fn beyond_gap(&self, span: &Span, order: Order) -> Span {
        let gaps = self.data.gaps.borrow();
        let mut rest = span.clone();
        match gaps
            .at_start(span, order)
            .filter(|gap| gap.seq <= self.seq && gap.now_ms <= self.now_ms())
        {
            Some(gap) if order == Order::Descending => {
                rest.end.clone_from((&gap.span.start).max(&span.start))
            }
            Some(gap) => rest.start.clone_from((&gap.span.end).min(&span.end)),
            None => {}
        }
        rest
    }

    /// Notes that `span` is empty before `first_live`. Of that, only `rest` was walked.
    #[cold]
    fn record_gap(
        &self,
        span: &Span,
        rest: &Span,
        order: Order,
        first_live: Option<&[u8]>,
    ) -> Result<()> {
        let before_live = |span: &Span| match first_live {
            Some(key) if order == Order::Descending => {
                Span { start: key::successor(key), end: span.end.clone() }
            }
            Some(key) => Span { start: span.start.clone(), end: key.to_vec() },
            None => span.clone(),
        };
        if !self.data.has_changed(&before_live(rest), self.seq)? {
            self.data.gaps.borrow_mut().record(Gap {
                span: before_live(span),
                order,
                seq: self.seq,
                now_ms: self.now_ms(),
            });
        }
        Ok(())
    }
}
