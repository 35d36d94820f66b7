//! Judges writes and turns them into commits.
//!
//! A writer reads past `visible`, at the very latest commit, so that the writers of one group see
//! each other. Its verdict therefore stands only once all that it saw is acknowledged.

use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::{Applied, Handle, Target, Write};
use ferrokv_protocol::{ErrorCode, Result, limits};

use super::Engine;
use super::leases::{Kind, Lease, Transaction, ended};
use super::reader::Reader;
use super::rescue::Files;
use super::resolve::{net_changes, resolve};
use crate::ids::Seq;
use crate::item::Item;
use crate::key::Span;
use crate::log::{Changes, Commit, Mutation};

/// What a list of changes amounts to.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// Bytes of keys and values.
    bytes: u64,
    steps: u64,
    ranges: usize,
}

impl Tally {
    fn of(commit: &[Changes]) -> Result<Self> {
        let mut tally = Self::default();
        for mutation in commit.iter().flat_map(Changes::mutations) {
            tally.steps += 1;
            tally.bytes += match mutation? {
                Mutation::Erase(start, end) => {
                    tally.ranges += 1;
                    (start.len() + end.map_or(0, <[u8]>::len)) as u64
                }
                Mutation::Write(key, item) => {
                    key.len() as u64 + Item::unpack(item)?.map_or(0, |item| item.value_size())
                }
            };
        }
        Ok(tally)
    }
}

impl Engine {
    pub(super) fn check_writable(&self) -> Result<()> {
        if self.settings.read_only {
            return Err(ErrorCode::AccessDenied.because("the store is open for reading only"));
        }
        Ok(())
    }

    pub fn apply(&mut self, target: Target<'_>, steps: Steps<'_>) -> Write {
        if let Err(error) = self.check_writable() {
            return self.judged(Err(error), 0);
        }
        // In memory each key has its bucket's name before it.
        if steps.0.len().saturating_mul(target.bucket.len()) > limits::BATCH {
            let names = steps.count().saturating_mul(target.bucket.len());
            if let Err(error) = limits::check(
                "the bucket's name, once for each step of the batch,",
                names,
                limits::BATCH,
            ) {
                return self.judged(Err(error), 0);
            }
        }
        if let Some(view) = target.view {
            return Write::Judged {
                verdict: self.stage(view, target.bucket, steps),
                wait_for: 0,
                pause_us: 0,
            };
        }
        if self.is_flush_behind() {
            return Write::Stalled;
        }
        let latest = Reader::new(&self.data, self.data.last);
        match resolve(&latest, target.bucket, steps, self.quotas.covers(target.bucket)) {
            Ok((changes, sum)) => self.submit(changes, sum),
            Err(error) => self.judged(Err(error), 0),
        }
    }

    /// Adds a batch to a transaction.
    fn stage(&mut self, handle: Handle, bucket: &str, steps: Steps<'_>) -> Result<Applied> {
        if let Kind::Snapshot = self.lease(handle)?.kind {
            return Err(ErrorCode::AccessDenied.because("a snapshot cannot be written to"));
        }
        let (changes, sum) = resolve(&self.reader(Some(handle), Seq::MAX)?, bucket, steps, false)?;
        let Kind::Transaction(transaction) = self.leases.get_mut(handle)? else {
            return Err(ended());
        };
        let Transaction { writes, scanned, size, ranges, .. } = &mut **transaction;
        let tally = Tally::of(&changes)?;
        let grown = *size + tally.bytes as usize + tally.steps as usize * limits::STEP_OVERHEAD;
        limits::check("the transaction", grown, limits::BATCH)?;
        limits::check_ranges(*ranges + tally.ranges)?;
        limits::check(
            "the memory that the transaction takes",
            writes.size() as usize,
            3 * limits::BATCH,
        )?;
        writes.apply(writes.last().plus(1), &changes, &|from, _| from <= *scanned)?;
        (*size, *ranges) = (grown, *ranges + tally.ranges);
        Ok(Applied { version: 0, sum })
    }

    /// Commits a transaction. Unless the answer is to try again, that ends it.
    pub fn commit(&mut self, handle: Handle) -> Write {
        if self.is_flush_behind() {
            return Write::Stalled;
        }
        let write = match self.validate(handle) {
            // It wrote nothing, so it took place when it began.
            Ok((seq, changes)) if changes.is_empty() => Write::Judged {
                verdict: Ok(Applied { version: seq.0, sum: 0 }),
                wait_for: 0,
                pause_us: 0,
            },
            Ok((_, changes)) => self.submit(changes, 0),
            Err(error) => self.judged(Err(error), 0),
        };
        if let Write::Judged { .. } = write {
            self.leases.end(handle);
        }
        write
    }

    /// The commit that a transaction read at and its changes, if all that it read still holds.
    fn validate(&self, handle: Handle) -> Result<(Seq, Vec<Changes>)> {
        let Lease { seq: Some(seq), kind: Kind::Transaction(transaction), .. } =
            self.lease(handle)?
        else {
            return Err(ended());
        };
        let (changes, reads) = (net_changes(&transaction.writes), transaction.reads.borrow());
        if changes.is_empty() {
            return Ok((*seq, changes));
        }
        if reads.expires_at_ms.is_some_and(|time| time <= self.data.now_ms()) {
            return Err(
                ErrorCode::Conflict.because("a key that the transaction read has expired since")
            );
        }
        for span in
            reads.keys.iter().map(|key| Span::of_key(key)).chain(reads.spans.values().cloned())
        {
            if self.data.has_changed(&span, *seq)? {
                return Err(
                    ErrorCode::Conflict.because("another commit changed what the transaction read")
                );
            }
        }
        Ok((*seq, changes))
    }

    /// Makes `changes` the next commit, if there is room for them.
    pub fn submit(&mut self, changes: Vec<Changes>, sum: i64) -> Write {
        match self.try_submit(changes) {
            Ok(Some(pause_us)) => {
                self.judged(Ok(Applied { version: self.data.last.0, sum }), pause_us)
            }
            Ok(None) => Write::Stalled,
            Err(error) => self.judged(Err(error), 0),
        }
    }

    fn judged(&self, verdict: Result<Applied>, pause_us: u64) -> Write {
        Write::Judged { verdict, wait_for: self.data.last.0, pause_us }
    }

    /// Returns how long the writer should pause, or `None` if it must wait and try again.
    fn try_submit(&mut self, changes: Vec<Changes>) -> Result<Option<u64>> {
        if changes.is_empty() {
            return Ok(Some(0));
        }
        let tally = Tally::of(&changes)?;
        let stores = changes.iter().any(Changes::stores);
        let commit = Commit { seq: self.data.last.max(self.spoilt).plus(1), changes };
        let charges = self.quotas.check(&self.data, &commit.changes)?;
        // A lone writer can still wait for a rescue. For several, one check serves the whole group.
        let is_alone = self.data.last == self.visible;
        if (is_alone || self.is_rescuing()) && self.check_files()? == Files::BeingRestored {
            return Ok(None);
        }
        let pause_us = self.admit(&commit, stores)?;
        self.counts.stalls += u64::from(pause_us != Some(0));
        if pause_us.is_some() {
            self.quotas.charge(charges);
            self.counts.commits += 1;
            self.counts.bytes_stored += tally.bytes;
            self.group.note(commit.size(), stores);
            self.group.is_checked = is_alone;
            self.append(commit)?;
        }
        Ok(pause_us)
    }

    /// Puts a commit into the memtable, where only writers see it, and queues it for the log.
    pub(super) fn append(&mut self, commit: Commit) -> Result<()> {
        let (leases, visible) = (&self.leases, self.visible);
        self.data.active.apply(commit.seq, &commit.changes, &|from, to| {
            to > visible || leases.is_read(from, to)
        })?;
        self.data.gaps.get_mut().fill_all(&commit.changes);
        (self.data.last, self.untouched) = (commit.seq, false);
        self.schedule.note_commit();
        self.log.push(commit);
        Ok(())
    }
}
