//! What the log records.

use ferrokv_protocol::packing::{Reader, put_bytes};
use ferrokv_protocol::{ErrorCode, Result};

use crate::ids::Seq;
use crate::item::is_tombstone;

const WRITE: u8 = 0;
const ERASE: u8 = 1;

#[derive(Clone, PartialEq, prost::Message)]
pub struct Commit {
    #[prost(message, required, tag = "1")]
    pub seq: Seq,
    #[prost(message, repeated, tag = "2")]
    pub changes: Vec<Changes>,
}

impl Commit {
    /// About the bytes that it takes, in memory or in the log.
    pub fn size(&self) -> u64 {
        let contents =
            self.changes.iter().map(|changes| changes.bucket.len() + changes.packed.len());
        64 + contents.sum::<usize>() as u64
    }
}

/// What a commit does to one bucket. No erasure covers a write that stands before it.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Changes {
    #[prost(string, tag = "1")]
    pub bucket: String,
    /// Packed by hand, since a message for each key would cost two allocations.
    #[prost(bytes, tag = "2")]
    packed: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub enum Mutation<'a> {
    /// A key and its packed item, which may be a tombstone.
    Write(&'a [u8], &'a [u8]),
    /// From a key up to another, or to the end of the bucket.
    Erase(&'a [u8], Option<&'a [u8]>),
}

impl Changes {
    pub fn new(bucket: impl Into<String>, capacity: usize) -> Self {
        Self { bucket: bucket.into(), packed: Vec::with_capacity(capacity) }
    }

    pub fn is_empty(&self) -> bool {
        self.packed.is_empty()
    }

    /// Whether it stores anything, and does not only delete.
    pub fn stores(&self) -> bool {
        self.mutations()
            .any(|mutation| matches!(mutation, Ok(Mutation::Write(_, item)) if !is_tombstone(item)))
    }

    #[inline]
    pub fn push(&mut self, mutation: Mutation<'_>) {
        let (tag, key, rest) = match mutation {
            Mutation::Write(key, item) => (WRITE, key, item),
            Mutation::Erase(start, end) => (ERASE, start, end.unwrap_or_default()),
        };
        self.packed.push(tag);
        put_bytes(&mut self.packed, key);
        put_bytes(&mut self.packed, rest);
    }

    pub fn mutations(&self) -> impl Iterator<Item = Result<Mutation<'_>>> {
        let mut reader = Reader(&self.packed);
        std::iter::from_fn(move || {
            Some(match (reader.byte()?, reader.bytes(), reader.bytes()) {
                (WRITE, Some(key), Some(item)) => Ok(Mutation::Write(key, item)),
                (ERASE, Some(start), Some(end)) => {
                    Ok(Mutation::Erase(start, Some(end).filter(|end| !end.is_empty())))
                }
                _ => Err(ErrorCode::Corrupt.because("a commit in the log is malformed")),
            })
        })
    }
}
