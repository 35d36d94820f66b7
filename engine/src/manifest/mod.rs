//! The manifest: which files are live, and how far the log reaches. It is also the engine's picture
//! of its trees in memory.

mod file;
mod tree;

use serde::{Deserialize, Serialize};

pub use file::Envelope;
pub use tree::{Run, Tree, overlapping};

use crate::erasures::Erasures;
use crate::ids::{FileId, PartitionId, Seq};
use crate::layout;
use crate::time::ClockState;

#[derive(Clone, PartialEq, Serialize, Deserialize, prost::Message)]
pub struct Manifest {
    /// Random, and new after a restore or a repair. Log segments carry it.
    #[prost(fixed64, tag = "1")]
    pub store: u64,
    /// Random, and kept by a restore. It tells whose backup a folder holds.
    #[prost(fixed64, tag = "2")]
    pub lineage: u64,
    /// The next number for a file, a run or a partition.
    #[prost(uint64, tag = "3")]
    pub next_number: u64,
    /// Segments with lower numbers are no longer needed.
    #[prost(uint64, tag = "4")]
    pub first_segment: u64,
    /// The tables hold every commit up to this one.
    #[prost(message, required, tag = "5")]
    pub flushed: Seq,
    /// The log was durable up to this commit.
    #[prost(message, required, tag = "6")]
    pub durable: Seq,
    /// The store was closed cleanly, so `durable` was its last commit.
    #[prost(bool, tag = "7")]
    pub sealed: bool,
    #[prost(message, required, tag = "8")]
    pub clock: ClockState,
    /// The flushed range deletes that tables have yet to catch up with.
    #[prost(message, required, tag = "9")]
    pub erasures: Erasures,
    /// The default partition comes first.
    #[prost(message, repeated, tag = "10")]
    pub trees: Vec<Tree>,
    /// In a backup, the segments that belong to it.
    #[prost(message, repeated, tag = "11")]
    pub segments: Vec<FileId>,
}

/// A table or a value file that a manifest names.
pub struct LiveFile {
    partition: PartitionId,
    pub id: FileId,
    extension: &'static str,
    pub size: u64,
}

impl LiveFile {
    pub fn path(&self) -> String {
        layout::in_partition(self.partition, self.id, self.extension)
    }
}

impl Manifest {
    pub fn take_number(&mut self) -> u64 {
        let number = self.next_number;
        self.next_number = number.saturating_add(1);
        number
    }

    /// The tree that holds `bucket`.
    #[inline]
    pub fn tree_of(&self, bucket: &[u8]) -> &Tree {
        self.trees.iter().find(|tree| tree.claims(bucket)).unwrap_or(&self.trees[0])
    }

    /// The tree that holds `key`.
    #[inline]
    pub fn tree_of_key(&self, key: &[u8]) -> &Tree {
        match self.trees.as_slice() {
            [only] => only,
            _ => self.tree_of(crate::key::split(key).0),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = LiveFile> {
        self.trees.iter().flat_map(|tree| {
            let tables = tree.tables().map(|table| (table.file, layout::TABLE, table.size));
            let values =
                tree.value_files.iter().map(|file| (file.file, layout::VALUES, file.bytes));
            let live = |(id, extension, size)| LiveFile { partition: tree.id, id, extension, size };
            tables.chain(values).map(live)
        })
    }

    /// The bytes in tables and value files.
    pub fn size(&self) -> u64 {
        self.trees.iter().map(Tree::size).sum()
    }

    /// Whether a writer could have made this. The engine relies on all that is checked here.
    fn is_sound(&self) -> bool {
        let fragments = &self.erasures.fragments;
        !self.trees.is_empty()
            && self.trees.iter().all(Tree::is_sound)
            && fragments.iter().all(|fragment| !fragment.span.is_empty())
            && fragments.is_sorted_by(|earlier, later| earlier.span.end <= later.span.start)
    }
}
