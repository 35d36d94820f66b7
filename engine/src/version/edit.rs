//! The ways in which one version differs from the next.

use serde::{Deserialize, Serialize};

use super::tree::{Run, Tree};
use crate::base::ids::{FileId, Seq};
use crate::base::range_tombstones::RangeTombstones;
use crate::table::{TableMeta, ValueUse};

pub enum VersionEdit {
    Flush(FlushEdit),
    Compaction(CompactionEdit),
    /// The same tables of one tree in other runs. No read gives another answer for it, so it does
    /// not call for a manifest.
    Runs {
        tree: usize,
        runs: Vec<Run>,
    },
    /// Drops, without reading them, the tables that range tombstones cover, the value files that no
    /// table refers to, and the range tombstones that hide nothing any more.
    DropDeleted {
        oldest_reader: Seq,
    },
    Partitions(Vec<Tree>),
    /// Lets sequence numbers go on from above this one.
    SkipTo(Seq),
}

pub struct FlushEdit {
    /// Of the new run in each tree.
    pub run_number: u64,
    /// For each tree.
    pub outputs: Vec<NewFiles>,
    /// Those of the version before, and those of the memtable.
    pub range_tombstones: RangeTombstones,
    pub flushed: Seq,
    pub first_segment: u64,
}

pub struct CompactionEdit {
    pub tree: usize,
    pub inputs: Vec<FileId>,
    /// The inputs are consumed below this key.
    pub end: Vec<u8>,
    pub stops: Vec<Stop>,
    /// The number of the run that the output joins.
    pub target: u64,
    pub output: NewFiles,
}

/// Where in a table a compaction has stopped.
#[derive(Serialize, Deserialize)]
pub struct Stop {
    pub table: FileId,
    /// The first key that it has not consumed, and about where that lies.
    pub key: Vec<u8>,
    pub offset: u64,
}

/// What a job has written into one tree.
#[derive(Default, Serialize, Deserialize)]
pub struct NewFiles {
    /// In key order. Some may be inputs that were kept as they were.
    pub tables: Vec<TableMeta>,
    pub value_files: Vec<ValueUse>,
}
