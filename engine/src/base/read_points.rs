//! Where snapshots, transactions and cursors read, as a value that a job can take along.

use serde::{Deserialize, Serialize};

use super::ids::Seq;
use super::key::Span;

/// Tells whether anyone may read from the first commit up to but not at the second.
pub type IsRead<'a> = &'a dyn Fn(Seq, Seq) -> bool;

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
    pub fn reads(&self, key: &[u8], from: Seq, to: Seq) -> bool {
        let later = &self.0[self.0.partition_point(|point| point.seq < from)..];
        let mut between = later.iter().take_while(|point| point.seq < to);
        between.any(|point| point.span.as_ref().is_none_or(|span| span.contains(key)))
    }

    /// The oldest commit at which anyone reads.
    pub fn oldest(&self) -> Seq {
        self.0.first().map_or(Seq::MAX, |point| point.seq)
    }

    /// The oldest commit at which anyone may read a key of `keys`.
    pub fn oldest_in(&self, keys: &Span) -> Seq {
        let overlaps = |span: &Span| span.start < keys.end && keys.start < span.end;
        let oldest = self.0.iter().find(|point| point.span.as_ref().is_none_or(overlaps));
        oldest.map_or(Seq::MAX, |point| point.seq)
    }
}
