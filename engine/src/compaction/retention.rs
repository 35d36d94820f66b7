//! Which versions must be kept.

use serde::{Deserialize, Serialize};

use crate::erasures::Erasures;
use crate::ids::Seq;
use crate::key::Span;
use crate::time::Purge;

/// Where a snapshot, a transaction or a cursor reads.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ReadPoint {
    pub seq: Seq,
    /// For a cursor, the keys that it has yet to read.
    pub span: Option<Span>,
}

/// Oldest first.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReadPoints(Vec<ReadPoint>);

impl ReadPoints {
    pub fn new(mut points: Vec<ReadPoint>) -> Self {
        points.sort_by_key(|point| point.seq);
        points.dedup();
        Self(points)
    }

    /// Whether anyone may read `key` from the commit `from` up to but not at `to`.
    #[inline]
    fn reads(&self, key: &[u8], from: Seq, to: Seq) -> bool {
        let later = &self.0[self.0.partition_point(|point| point.seq < from)..];
        let mut between = later.iter().take_while(|point| point.seq < to);
        between.any(|point| point.span.as_ref().is_none_or(|span| span.contains(key)))
    }

    /// The oldest commit at which anyone may read a key of `keys`.
    pub fn oldest_in(&self, keys: &Span) -> Seq {
        let overlaps = |span: &Span| span.start < keys.end && keys.start < span.end;
        let oldest = self.0.iter().find(|point| point.span.as_ref().is_none_or(overlaps));
        oldest.map_or(Seq::MAX, |point| point.seq)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Retention {
    pub readers: ReadPoints,
    /// Only those that are durable once the job is.
    pub erasures: Erasures,
    pub purge: Purge,
    /// Nobody reads below this, and `erasures` is complete up to it.
    pub settled: Seq,
}

impl Retention {
    /// Whether anyone sees the version `seq` of `key`, whose next version is `newer`.
    #[inline]
    pub fn is_seen(&self, key: &[u8], seq: Seq, newer: Option<Seq>) -> bool {
        let erasures = self.erasures.covering(key).map_or([].as_slice(), |fragment| &fragment.seqs);
        let erased = erasures.iter().copied().find(|&erased| erased > seq);
        newer
            .into_iter()
            .chain(erased)
            .min()
            .is_none_or(|hidden| self.readers.reads(key, seq, hidden))
    }

    /// Whether a transaction that began before the commit `seq` may still have to learn that it
    /// changed `key`.
    pub fn is_news(&self, key: &[u8], seq: Seq) -> bool {
        self.readers.reads(key, Seq::ZERO, seq)
    }
}
