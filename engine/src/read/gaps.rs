//! Stretches that scans found to hold only dead keys, so that the next scan can leap over them.
//!
//! Without this, finding the head of a queue would mean stepping over every key that has been
//! taken from it since the last compaction.

use ferrokv_protocol::range::Order;

use crate::base::commit::{Changes, Mutation};
use crate::base::ids::Seq;
use crate::base::item::is_tombstone;
use crate::base::key::{self, Span, is_below};

const MOST_GAPS: usize = 256;

/// In key order, and not overlapping.
#[derive(Default)]
pub struct Gaps(Vec<Gap>);

pub struct Gap {
    pub span: Span,
    /// The direction of the scans that it serves.
    pub order: Order,
    /// It is empty for every reader from this commit and this time on.
    pub seq: Seq,
    pub now_ms: u64,
}

impl Gaps {
    /// The gap in which a walk of `span` starts.
    pub fn at_start(&self, span: &Span, order: Order) -> Option<&Gap> {
        match order {
            Order::Descending => {
                let gap = self.0.get(self.0.partition_point(|gap| gap.span.end < span.end))?;
                (gap.span.start < span.end).then_some(gap)
            }
            _ => self.holding(&span.start).map(|index| &self.0[index]),
        }
    }

    fn holding(&self, key: &[u8]) -> Option<usize> {
        let index = self.0.partition_point(|gap| !is_below(key, &gap.span.end));
        self.0.get(index).filter(|gap| gap.span.contains(key)).map(|_| index)
    }

    pub fn record(&mut self, gap: Gap) {
        self.0.retain(|other| other.span.end <= gap.span.start || gap.span.end <= other.span.start);
        if let Some((oldest, _)) = self
            .0
            .iter()
            .enumerate()
            .min_by_key(|(_, gap)| gap.seq)
            .filter(|_| self.0.len() >= MOST_GAPS)
        {
            self.0.remove(oldest);
        }
        self.0.insert(self.0.partition_point(|other| other.span.start < gap.span.start), gap);
        debug_assert!(self.0.len() <= MOST_GAPS);
    }

    /// Cuts back the gaps that a commit stores keys in.
    pub fn fill_all(&mut self, commit: &[Changes]) {
        if self.0.is_empty() {
            return;
        }
        let mut joined = Vec::new();
        for changes in commit {
            for mutation in changes.mutations() {
                if let Ok(Mutation::Write(key, item)) = mutation
                    && !is_tombstone(item)
                {
                    key::join_into(&mut joined, changes.bucket.as_bytes(), key);
                    self.fill(&joined);
                }
            }
        }
    }

    fn fill(&mut self, key: &[u8]) {
        let Some(index) = self.holding(key) else { return };
        let Gap { span, order, .. } = &mut self.0[index];
        match order {
            Order::Descending => span.start = key::successor(key),
            _ => span.end = key.to_vec(),
        }
        if span.is_empty() {
            self.0.remove(index);
        }
    }
}
