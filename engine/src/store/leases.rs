//! Snapshots, transactions, cursors and pins: what callers hold on to between calls.
//!
//! None of them holds a file or a memtable. Each only names the commit that it reads, and flush
//! and compaction keep the versions that it sees.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use ferrokv_protocol::control::Handle;
use ferrokv_protocol::range::Order;
use ferrokv_protocol::{Error, ErrorCode, Result, limits};

use super::Engine;
use super::reader::Reader;
use crate::compaction::{ReadPoint, ReadPoints};
use crate::ids::Seq;
use crate::key::{self, Span};
use crate::log::{Changes, Mutation};
use crate::memtable::Memtable;

#[derive(Default)]
pub struct Leases {
    held: BTreeMap<Handle, Lease>,
    /// How many leases read at each commit.
    readers: BTreeMap<Seq, usize>,
    issued: u64,
}

pub struct Lease {
    /// The commit that it keeps readable, if any.
    pub seq: Option<Seq>,
    /// The uptime at which it ends.
    deadline_ms: Option<u64>,
    pub kind: Kind,
}

pub enum Kind {
    Snapshot,
    Transaction(Box<Transaction>),
    Cursor(Box<Cursor>),
    /// Keeps every file from being removed.
    Pin,
}

#[derive(Default)]
pub struct Transaction {
    /// Numbered by step, so that a cursor does not see those that come after it.
    pub writes: Memtable,
    /// The step at which the latest cursor started.
    pub scanned: Seq,
    /// What the writes count against the limit.
    pub size: usize,
    pub ranges: usize,
    pub reads: RefCell<Reads>,
}

/// What a transaction has read, and so what must be unchanged when it commits.
#[derive(Default)]
pub struct Reads {
    pub keys: BTreeSet<Vec<u8>>,
    /// How far each cursor has come.
    pub spans: BTreeMap<Handle, Span>,
    /// When the first of the keys that it saw expires.
    pub expires_at_ms: Option<u64>,
    size: usize,
}

impl Reads {
    pub fn note_key(&mut self, key: &[u8]) {
        if self.keys.insert(key.to_vec()) {
            self.size += key.len() + limits::STEP_OVERHEAD;
        }
    }

    pub fn note_span(&mut self, cursor: Handle, span: Span) {
        let size = |span: &Span| span.start.len() + span.end.len() + limits::STEP_OVERHEAD;
        self.size += size(&span);
        self.size -= self.spans.insert(cursor, span).as_ref().map_or(0, size);
    }

    pub fn note_expiry(&mut self, time: u64) {
        self.expires_at_ms = Some(self.expires_at_ms.map_or(time, |earliest| earliest.min(time)));
    }
}

pub struct Cursor {
    /// The snapshot or transaction that it came from.
    pub parent: Option<Handle>,
    /// That transaction's step when it started.
    pub step: Seq,
    pub order: Order,
    pub whole: Span,
    pub rest: Span,
    /// The bytes of each key that name the bucket.
    pub prefix: usize,
}

impl Leases {
    pub fn grant(&mut self, kind: Kind, seq: Option<Seq>, deadline_ms: Option<u64>) -> Handle {
        self.issued += 1;
        if let Some(seq) = seq {
            *self.readers.entry(seq).or_default() += 1;
        }
        self.held.insert(Handle(self.issued), Lease { seq, deadline_ms, kind });
        Handle(self.issued)
    }

    pub fn end(&mut self, handle: Handle) -> Option<Lease> {
        self.stop_reading(handle);
        self.held.remove(&handle)
    }

    pub fn stop_reading(&mut self, handle: Handle) {
        let Some(seq) = self.held.get_mut(&handle).and_then(|lease| lease.seq.take()) else {
            return;
        };
        match self.readers.get_mut(&seq) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.readers.remove(&seq)),
        }
    }

    pub fn end_overdue(&mut self, uptime_ms: u64) {
        self.end_where(|lease| lease.deadline_ms.is_some_and(|deadline| deadline <= uptime_ms));
    }

    fn end_where(&mut self, ends: impl Fn(&Lease) -> bool) {
        let ending = self.held.iter().filter(|(_, lease)| ends(lease)).map(|(&handle, _)| handle);
        for handle in ending.collect::<Vec<_>>() {
            self.end(handle);
        }
    }

    /// Ends every lease that has a greatest age, ahead of it. They are those of plugins, which
    /// may not hold the store to ransom.
    pub fn end_limited(&mut self) {
        self.end_overdue(u64::MAX);
    }

    /// The same for those that would keep on the disk what `deletes` remove. A cursor keeps
    /// nothing that it has passed, so it can delete each key that it reads.
    pub fn end_limited_holders_of(&mut self, deletes: &[Changes]) {
        let reaches = |rest: &Span, changes: &Changes| {
            changes.mutations().any(|mutation| match mutation {
                Ok(Mutation::Write(key, _)) => {
                    rest.contains(&key::join(changes.bucket.as_bytes(), key))
                }
                // A range delete stays for as long as anyone reads from before it.
                _ => true,
            })
        };
        self.end_where(|lease| {
            let holds = match &lease.kind {
                Kind::Cursor(cursor) => {
                    deletes.iter().any(|changes| reaches(&cursor.rest, changes))
                }
                _ => true,
            };
            holds && lease.seq.is_some() && lease.deadline_ms.is_some()
        });
    }

    /// Who reads where, for flush and compaction.
    pub fn read_points(&self) -> ReadPoints {
        let point = |lease: &Lease| {
            let span = match &lease.kind {
                Kind::Cursor(cursor) => Some(cursor.rest.clone()),
                _ => None,
            };
            Some(ReadPoint { seq: lease.seq?, span })
        };
        ReadPoints::new(self.held.values().filter_map(point).collect())
    }

    pub fn get_mut(&mut self, handle: Handle) -> Result<&mut Kind> {
        self.held.get_mut(&handle).map(|lease| &mut lease.kind).ok_or_else(ended)
    }

    pub fn readers(&self) -> impl Iterator<Item = Seq> {
        self.readers.keys().copied()
    }

    /// Whether any lease reads from `from` up to but not at `to`.
    pub fn is_read(&self, from: Seq, to: Seq) -> bool {
        self.readers.range(from..to).next().is_some()
    }

    pub fn has_pins(&self) -> bool {
        self.held.values().any(|lease| matches!(lease.kind, Kind::Pin))
    }
}

impl Engine {
    /// Starts a transaction that ends by itself after `max_age_ms`.
    pub fn begin(&mut self, max_age_ms: Option<u64>) -> Handle {
        self.lease_now(Kind::Transaction(Box::default()), max_age_ms)
    }

    pub fn snapshot(&mut self, max_age_ms: Option<u64>) -> Handle {
        self.lease_now(Kind::Snapshot, max_age_ms)
    }

    pub(super) fn lease_now(&mut self, kind: Kind, max_age_ms: Option<u64>) -> Handle {
        let deadline_ms = max_age_ms.map(|age| self.platform.uptime_ms().saturating_add(age));
        self.leases.grant(kind, Some(self.visible), deadline_ms)
    }

    pub fn release(&mut self, handle: Handle) {
        if let Some(Lease { kind: Kind::Pin, .. }) = self.leases.end(handle) {
            self.schedule.note_pin_released();
        }
    }

    /// Refuses a transaction or a snapshot that has ended.
    pub fn check_view(&self, view: Option<Handle>) -> Result<()> {
        view.map_or(Ok(()), |view| self.lease(view).map(drop))
    }

    pub(super) fn lease(&self, handle: Handle) -> Result<&Lease> {
        let in_time = |lease: &&Lease| {
            lease.deadline_ms.is_none_or(|deadline| self.platform.uptime_ms() < deadline)
        };
        self.leases.held.get(&handle).filter(in_time).ok_or_else(ended)
    }

    /// Reads as a snapshot or a transaction does, or with neither at the latest acknowledged commit.
    #[inline]
    pub(super) fn reader(&self, view: Option<Handle>, step: Seq) -> Result<Reader<'_>> {
        let Some(view) = view else { return Ok(Reader::new(&self.data, self.visible)) };
        match self.lease(view)? {
            Lease { seq: Some(seq), kind: Kind::Snapshot, .. } => Ok(Reader::new(&self.data, *seq)),
            Lease { seq: Some(seq), kind: Kind::Transaction(transaction), .. } => {
                let Transaction { writes, reads, .. } = &**transaction;
                limits::check("what the transaction has read", reads.borrow().size, limits::BATCH)?;
                Ok(Reader::new(&self.data, *seq).in_transaction(
                    writes,
                    step.min(writes.last()),
                    reads,
                ))
            }
            _ => Err(ended()),
        }
    }
}

pub fn ended() -> Error {
    ErrorCode::Closed
        .because("the transaction, snapshot or cursor has ended, or has passed its greatest age, or held back more than the store could keep")
}
