//! Flush and compaction. A job is a value, so that another instance of the engine can run it.
//!
//! Every merge moves a range of keys from some neighbouring runs into the oldest of them, and ends
//! once it has written one table. Inputs that it got halfway through are cut back in the manifest.
//! So even a merge of everything needs little spare room, and loses little to a crash.

mod garbage;
mod install;
mod output;
mod plan;
mod quarantine;
mod retention;
mod retire;
mod worker;

use ferrokv_protocol::Error;
use serde::{Deserialize, Serialize};

pub use garbage::{displaced_weight, erased_weight};
pub use install::{drop_erased, install_flush, install_merge};
pub use plan::{Mood, Planner, Policy};
pub use retention::{ReadPoint, ReadPoints, Retention};
pub use retire::{Disposal, Obsolete, prepare_archive, publish, retire};
pub use worker::Worker;

use crate::crypto::Keyring;
use crate::ids::{FileId, PartitionId};
use crate::key::Span;
use crate::table::{TableMeta, TableShape, ValueUse};

/// The kinds of background work, most urgent first. Each has at most one job at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Lane {
    Publish,
    Flush,
    Merge,
}

/// One bounded step for the worker.
#[derive(Clone, Serialize, Deserialize)]
pub enum Order {
    /// Writes the manifest in the payload, and then lets go of the files that it no longer names.
    Publish {
        name: String,
        obsolete: Vec<Obsolete>,
    },
    StartFlush(Box<FlushJob>),
    /// Writes the keys in the payload. With none, the flush ends.
    Flush,
    StartMerge(Box<MergeJob>),
    Merge,
}

/// What the worker says after a step: nothing, or how a job ended.
pub type Report = Option<(Lane, Result<Outcome, Failure>)>;

#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub error: Error,
    /// The table or value file that the job could not read, if that is why.
    pub unreadable: Option<FileId>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, unreadable: None }
    }
}

/// What all jobs that write tables need.
#[derive(Clone, Serialize, Deserialize)]
pub struct Writing {
    pub keyring: Keyring,
    /// The number in the names of the job's files.
    pub number: u64,
    pub large_value_size: u64,
    pub retention: Retention,
}

/// Where in a tree a job's tables go.
#[derive(Clone, Serialize, Deserialize)]
pub struct Destination {
    pub partition: PartitionId,
    pub shape: TableShape,
    /// Large values are written once, so they get the codec of the last level at once.
    pub value_codec: ferrokv_protocol::settings::Compression,
    pub table_size: u64,
    /// Where older runs may hold keys, so that tombstones are still needed.
    pub older: Vec<Span>,
    /// The value files whose values move into new ones, in order.
    pub vacated: Vec<FileId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FlushJob {
    pub writing: Writing,
    /// One for each tree, with the buckets that it claims.
    pub destinations: Vec<(Vec<ferrokv_protocol::Pattern>, Destination)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MergeJob {
    pub writing: Writing,
    pub destination: Destination,
    pub selection: Selection,
    pub readahead: u64,
    /// About the bytes that one step handles.
    pub step: usize,
}

/// What a merge reads.
#[derive(Clone, Serialize, Deserialize)]
pub struct Selection {
    /// Tables of neighbouring runs, by the run's number, newest first. The output joins the last.
    pub inputs: Vec<(u64, Vec<TableMeta>)>,
    /// The inputs are complete only below this key.
    pub limit: Vec<u8>,
    /// Whether a table that overlaps no other is written anew all the same.
    pub rewrite: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    /// For each destination.
    pub outputs: Vec<Written>,
    /// A merge consumed its inputs below this key.
    pub end: Vec<u8>,
    /// The tables that it stopped in, each with its next key and that key's offset.
    pub stops: Vec<(FileId, Vec<u8>, u64)>,
    pub bytes_written: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    /// In key order. Some may be inputs that were kept as they were.
    pub tables: Vec<TableMeta>,
    pub value_files: Vec<ValueUse>,
}
