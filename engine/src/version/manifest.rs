//! The manifest as it is stored: which files are live, and how far the log reaches.

use ferrokv_protocol::settings::{DEFAULT_PARTITION, PartitionSettings};
use serde::{Deserialize, Serialize};

use super::tree::{LiveFile, Tree};
use crate::base::ids::{FileId, PartitionId, Seq};
use crate::base::range_tombstones::RangeTombstones;
use crate::env::Platform;
use crate::env::clock::ClockState;
use crate::wal::ReplayStart;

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
    pub clean_shutdown: bool,
    #[prost(message, required, tag = "8")]
    pub clock: ClockState,
    /// The flushed range deletes that tables have yet to catch up with.
    #[prost(message, required, tag = "9")]
    pub range_tombstones: RangeTombstones,
    /// The default partition comes first.
    #[prost(message, repeated, tag = "10")]
    pub trees: Vec<Tree>,
    /// In a backup, the segments that belong to it.
    #[prost(message, repeated, tag = "11")]
    pub segments: Vec<FileId>,
    /// They only spare a recount. A process that does not know a quota leaves its bound out.
    #[prost(message, repeated, tag = "12")]
    pub quota_bounds: Vec<QuotaBound>,
}

/// What the buckets under a quota hold at most, as of any commit from `durable` to `seq`.
#[derive(Clone, PartialEq, Serialize, Deserialize, prost::Message)]
pub struct QuotaBound {
    /// The quota's name or pattern.
    #[prost(string, tag = "1")]
    pub buckets: String,
    #[prost(message, required, tag = "2")]
    pub seq: Seq,
    #[prost(uint64, tag = "3")]
    pub bytes: u64,
    #[prost(uint64, tag = "4")]
    pub bucket_count: u64,
    /// Keys that had expired by then may be left out.
    #[prost(uint64, tag = "5")]
    pub now_ms: u64,
}

impl Manifest {
    /// The manifest of a new store.
    pub fn empty(platform: &dyn Platform) -> Self {
        let default =
            PartitionSettings { name: DEFAULT_PARTITION.into(), ..PartitionSettings::default() };
        Self {
            store: platform.random(),
            lineage: platform.random(),
            next_number: 1,
            clean_shutdown: true,
            trees: vec![Tree::new(PartitionId(0), &default)],
            ..Self::default()
        }
    }

    /// The latest commit that it vouches for.
    pub fn last_vouched(&self) -> Seq {
        self.durable.max(self.flushed)
    }

    pub fn replay_start(&self) -> ReplayStart {
        ReplayStart {
            store: self.store,
            flushed: self.flushed,
            durable: self.durable,
            closed_below: self.clean_shutdown.then_some(self.next_number),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = LiveFile> {
        self.trees.iter().flat_map(Tree::files)
    }

    /// The bytes in tables and value files.
    pub fn size(&self) -> u64 {
        self.trees.iter().map(Tree::size).sum()
    }

    /// Whether a writer could have made this. The engine relies on all that is checked here.
    pub(super) fn is_sound(&self) -> bool {
        !self.trees.is_empty()
            && self.trees.iter().all(Tree::is_sound)
            && self.range_tombstones.is_sound()
    }
}
