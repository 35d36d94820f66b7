//! What a transaction has read, and so what must be unchanged when it commits.

use std::collections::{BTreeMap, BTreeSet};

use ferrokv_protocol::control::writer::Handle;
use ferrokv_protocol::limits;

use crate::base::key::Span;

#[derive(Default)]
pub struct ReadSet {
    keys: BTreeSet<Vec<u8>>,
    /// How far each cursor has come.
    scanned: BTreeMap<Handle, Span>,
    expires_at_ms: Option<u64>,
    size: usize,
}

impl ReadSet {
    pub fn note_key(&mut self, key: &[u8]) {
        if self.keys.insert(key.to_vec()) {
            self.size += key.len() + limits::STEP_OVERHEAD;
        }
    }

    pub fn note_span(&mut self, cursor: Handle, span: Span) {
        let size = |span: &Span| span.start.len() + span.end.len() + limits::STEP_OVERHEAD;
        self.size += size(&span);
        self.size -= self.scanned.insert(cursor, span).as_ref().map_or(0, size);
    }

    pub fn note_expiry(&mut self, time: u64) {
        self.expires_at_ms = Some(self.expires_at_ms.map_or(time, |earliest| earliest.min(time)));
    }

    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.keys.iter().map(|key| Span::of_key(key)).chain(self.scanned.values().cloned())
    }

    /// When the first of the keys that it saw expires.
    pub fn expires_at_ms(&self) -> Option<u64> {
        self.expires_at_ms
    }

    /// The bytes that it counts against the transaction's limit.
    pub fn size(&self) -> usize {
        self.size
    }
}
