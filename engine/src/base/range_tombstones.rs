//! What range deletes leave behind. A range tombstone hides every version in its span that is older than itself.

use serde::{Deserialize, Serialize};

use super::ids::Seq;
use super::key::{Span, is_below};
use super::read_points::IsRead;

const MOST_FRAGMENTS: usize = 1024;

/// RangeTombstones, cut into fragments that are in order and do not overlap.
#[derive(Clone, PartialEq, Serialize, Deserialize, prost::Message)]
pub struct RangeTombstones {
    #[prost(message, repeated, tag = "1")]
    pub fragments: Vec<Fragment>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, prost::Message)]
pub struct Fragment {
    #[prost(message, required, tag = "1")]
    pub span: Span,
    /// The commits that deleted the span, oldest first.
    #[prost(message, repeated, tag = "2")]
    pub seqs: Vec<Seq>,
}

impl Fragment {
    /// The latest range tombstone that a reader at `seq` sees.
    pub fn latest(&self, seq: Seq) -> Option<Seq> {
        self.seqs.iter().rev().copied().find(|&deleted| deleted <= seq)
    }
}

impl RangeTombstones {
    /// Whether they are so many that it is worth writing tables to get rid of them.
    pub fn is_crowded(&self) -> bool {
        self.fragments.len() > MOST_FRAGMENTS
    }

    pub fn is_sound(&self) -> bool {
        self.fragments.iter().all(|fragment| !fragment.span.is_empty())
            && self.fragments.is_sorted_by(|earlier, later| earlier.span.end <= later.span.start)
    }

    #[inline]
    pub fn covering(&self, key: &[u8]) -> Option<&Fragment> {
        let index = self.fragments.partition_point(|fragment| !is_below(key, &fragment.span.end));
        self.fragments.get(index).filter(|fragment| !is_below(key, &fragment.span.start))
    }

    /// The latest range tombstone of `key` that a reader at `seq` sees.
    #[inline]
    pub fn latest(&self, key: &[u8], seq: Seq) -> Option<Seq> {
        self.covering(key)?.latest(seq)
    }

    pub fn overlapping(&self, span: &Span) -> &[Fragment] {
        let from = self.fragments.partition_point(|fragment| fragment.span.end <= span.start);
        let count =
            self.fragments[from..].partition_point(|fragment| fragment.span.start < span.end);
        &self.fragments[from..from + count]
    }

    /// Adds a range tombstone that is newer than all others in its span, and returns about how many bytes
    /// of memory that took.
    ///
    /// One that nobody can tell from a later one is forgotten, so deleting one span again and again
    /// is free.
    pub fn insert(&mut self, span: &Span, seq: Seq, is_read: IsRead<'_>) -> usize {
        if span.is_empty() {
            return 0;
        }
        // The neighbours on both sides come along, in case they can be joined.
        let from = self.fragments.partition_point(|fragment| fragment.span.end < span.start);
        let to = from
            + self.fragments[from..].partition_point(|fragment| fragment.span.start <= span.end);
        let mut cut = FragmentList::default();
        let mut reached = &span.start;
        for Fragment { span: old, seqs } in &self.fragments[from..to] {
            let (start, end) = ((&old.start).max(&span.start), (&old.end).min(&span.end));
            cut.push(&old.start, (&old.end).min(&span.start), seqs.clone());
            cut.push(reached, start, vec![seq]);
            let next = seqs.iter().skip(1).chain([&seq]);
            let kept =
                seqs.iter().zip(next).filter(|&(&old, &next)| old < next && is_read(old, next));
            cut.push(start, end, kept.map(|(&old, _)| old).chain([seq]).collect());
            cut.push((&old.start).max(&span.end), &old.end, seqs.clone());
            reached = reached.max(end);
        }
        cut.push(reached, &span.end, vec![seq]);
        let growth = weight(&cut.0).saturating_sub(weight(&self.fragments[from..to]));
        debug_assert!(cut.0.is_sorted_by(|earlier, later| earlier.span.end <= later.span.start));
        self.fragments.splice(from..to, cut.0);
        growth
    }

    /// Adds range tombstones that are all newer than these.
    pub fn absorb(&mut self, newer: &Self, is_read: IsRead<'_>) {
        for fragment in &newer.fragments {
            let mut seqs = fragment.seqs.iter().copied().peekable();
            while let Some(seq) = seqs.next() {
                if seqs.peek().is_none_or(|&next| is_read(seq, next)) {
                    self.insert(&fragment.span, seq, is_read);
                }
            }
        }
    }

    /// What they count for in a memtable.
    pub fn weight(&self) -> u64 {
        weight(&self.fragments) as u64
    }

    /// About the bytes that `self` would take with `newer` absorbed, if every range tombstone had a reader.
    pub fn weight_with(&self, newer: &Self) -> u64 {
        let depth = newer.fragments.iter().map(|fragment| fragment.seqs.len()).max().unwrap_or(0);
        let own = self.weight() + newer.weight();
        own + 64 * depth as u64 * self.fragments.len() as u64
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Span, Seq) -> bool) {
        self.fragments.retain_mut(|Fragment { span, seqs }| {
            seqs.retain(|&seq| keep(span, seq));
            !seqs.is_empty()
        });
    }
}

#[derive(Default)]
struct FragmentList(Vec<Fragment>);

impl FragmentList {
    fn push(&mut self, start: &[u8], end: &[u8], seqs: Vec<Seq>) {
        match self.0.last_mut() {
            _ if start >= end => {}
            Some(last) if last.span.end == start && last.seqs == seqs => {
                last.span.end = end.to_vec()
            }
            _ => self
                .0
                .push(Fragment { span: Span { start: start.to_vec(), end: end.to_vec() }, seqs }),
        }
    }
}

/// Fragments are counted as heavier than they are, since each also burdens the manifest.
fn weight(fragments: &[Fragment]) -> usize {
    let one = |Fragment { span, seqs }: &Fragment| {
        512 + span.start.len() + span.end.len() + 8 * seqs.len()
    };
    fragments.iter().map(one).sum()
}
