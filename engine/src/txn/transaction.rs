//! An optimistic transaction: its writes wait in a memtable, and it notes what it reads.

use std::cell::RefCell;

use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::writer::Handle;
use ferrokv_protocol::{ErrorCode, Result, limits};

use super::batch::{Repeats, net_changes, resolve};
use crate::base::commit::{Changes, Tally};
use crate::base::ids::Seq;
use crate::base::key::Span;
use crate::memtable::Memtable;
use crate::read::{OwnWrites, ReadSet, ReadState, ReadView};

pub struct Transaction {
    /// The commit that it reads.
    seq: Seq,
    /// Numbered by step, so that a cursor does not see those that come after it.
    writes: Memtable,
    /// The step at which the latest cursor started.
    scanned: Seq,
    /// What the writes count against the limits.
    size: usize,
    ranges: usize,
    reads: RefCell<ReadSet>,
}

/// A transaction that may commit.
pub enum Validated {
    /// It wrote nothing, so it took place at the commit that it read.
    ReadOnly(Seq),
    Writes(Vec<Changes>),
}

impl Transaction {
    pub fn new(seq: Seq) -> Self {
        Self {
            seq,
            writes: Memtable::default(),
            scanned: Seq::ZERO,
            size: 0,
            ranges: 0,
            reads: RefCell::default(),
        }
    }

    pub fn seq(&self) -> Seq {
        self.seq
    }

    /// The store with the transaction's writes up to `step`.
    pub fn view<'a>(&'a self, state: &'a ReadState, step: Seq) -> Result<ReadView<'a>> {
        limits::check("what the transaction has read", self.reads.borrow().size(), limits::BATCH)?;
        let own = OwnWrites { writes: &self.writes, step: step.min(self.writes.last()) };
        Ok(ReadView::at(state, self.seq).in_transaction(own, &self.reads))
    }

    /// Returns the step up to which a cursor that starts now sees the writes.
    pub fn start_cursor(&mut self) -> Seq {
        self.scanned = self.writes.last();
        self.scanned
    }

    pub fn note_scanned(&self, cursor: Handle, covered: Span) {
        self.reads.borrow_mut().note_span(cursor, covered);
    }

    /// Adds a batch, and returns the result of its last increment.
    pub fn stage(&mut self, state: &ReadState, bucket: &str, steps: Steps<'_>) -> Result<i64> {
        let resolved = resolve(&self.view(state, Seq::MAX)?, bucket, steps, Repeats::Allowed)?;
        let tally = Tally::of(&resolved.changes)?;
        let size = self.size + tally.bytes as usize + tally.steps as usize * limits::STEP_OVERHEAD;
        limits::check("the transaction", size, limits::BATCH)?;
        limits::check_ranges(self.ranges + tally.ranges)?;
        limits::check(
            "the memory that the transaction takes",
            self.writes.size() as usize,
            3 * limits::BATCH,
        )?;
        debug_assert!(self.scanned <= self.writes.last());
        let scanned = self.scanned;
        self.writes
            .apply(self.writes.last().plus(1), &resolved.changes, &|from, _| from <= scanned)?;
        self.size = size;
        self.ranges += tally.ranges;
        Ok(resolved.sum)
    }

    /// Refuses it if anything that it read no longer holds.
    pub fn validate(&self, state: &ReadState) -> Result<Validated> {
        debug_assert!(self.seq <= state.visible());
        let (changes, reads) = (net_changes(&self.writes), self.reads.borrow());
        if changes.is_empty() {
            return Ok(Validated::ReadOnly(self.seq));
        }
        if reads.expires_at_ms().is_some_and(|time| time <= state.now_ms()) {
            return Err(
                ErrorCode::Conflict.because("a key that the transaction read has expired since")
            );
        }
        for span in reads.spans() {
            if state.has_changed(&span, self.seq)? {
                return Err(
                    ErrorCode::Conflict.because("another commit changed what the transaction read")
                );
            }
        }
        Ok(Validated::Writes(changes))
    }
}
