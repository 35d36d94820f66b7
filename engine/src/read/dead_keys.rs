//! The dead keys in a row that a walk is passing, which may become a gap.

use ferrokv_protocol::range::Order;

use super::gaps::{Gap, Since};
use crate::base::key::{self, Span};

/// A walk that steps over this many dead keys in a row leaves a gap behind.
const LONG: usize = 32;

pub struct DeadKeys {
    order: Order,
    /// Those that were looked at, one by one.
    steps: usize,
    /// Its buffers serve for one row after another.
    passed: Gap,
    /// What had been passed at the end of the last leap.
    at_last_leap: Option<Gap>,
}

impl DeadKeys {
    pub fn new(order: Order) -> Self {
        let passed = Gap { span: Span::default(), since: Since::default() };
        Self { order, steps: 0, passed, at_last_leap: None }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.steps == 0
    }

    /// Notes the next key of the walk.
    pub fn step(&mut self, key: &[u8], since: Since) {
        let is_first = self.is_empty();
        let Gap { span, since: latest } = &mut self.passed;
        if is_first || self.order == Order::Descending {
            key.clone_into(&mut span.start);
        }
        if is_first || self.order != Order::Descending {
            key::successor_into(&mut span.end, key);
        }
        *latest = if is_first { since } else { since.max(*latest) };
        self.steps += 1;
    }

    /// Notes that the walk has leapt from that key to the end of `gap`.
    pub fn leap(&mut self, gap: &Gap) {
        debug_assert!(!self.is_empty());
        match self.order {
            Order::Descending => self.passed.span.start.clone_from(&gap.span.start),
            _ => self.passed.span.end.clone_from(&gap.span.end),
        }
        self.passed.since = self.passed.since.max(gap.since);
        self.at_last_leap = Some(self.passed.clone());
    }

    /// Ends the row, and returns the gaps that are worth keeping.
    ///
    /// What came after the last leap is a gap of its own. It has died last, and a transaction that
    /// began a moment ago must still be able to use the rest.
    pub fn finish(&mut self) -> Vec<Gap> {
        let earlier = self.at_last_leap.take();
        if std::mem::take(&mut self.steps) < LONG {
            return Vec::new();
        }
        let mut latest = self.passed.clone();
        match &earlier {
            Some(gap) if self.order == Order::Descending => {
                latest.span.end.clone_from(&gap.span.start)
            }
            Some(gap) => latest.span.start.clone_from(&gap.span.end),
            None => {}
        }
        earlier.into_iter().chain([latest]).filter(|gap| !gap.span.is_empty()).collect()
    }
}
