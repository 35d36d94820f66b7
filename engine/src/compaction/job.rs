//! Jobs as values: what the writer sends to a worker, and what comes back.

use ferrokv_protocol::control::Bytes;
use ferrokv_protocol::settings::Compression;
use ferrokv_protocol::{Error, Pattern};
use serde::{Deserialize, Serialize};

use super::retention::Retention;
use super::selection::Selection;
use crate::base::ids::{FileId, PartitionId};
use crate::base::key::Span;
use crate::env::crypto::Keyring;
use crate::table::TableShape;
use crate::version::{ManifestWrite, NewFiles, Stop};

/// The kinds of background work, most urgent first. Each has at most one job at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JobKind {
    WriteManifest,
    Flush,
    Compaction,
}

/// One bounded step of a job.
#[derive(Serialize, Deserialize)]
pub enum JobStep<'a> {
    WriteManifest(#[serde(borrow)] ManifestWrite<'a>),
    StartFlush(Box<FlushJob>),
    /// Writes these keys with their versions. With none, the flush ends.
    Flush(#[serde(borrow)] Bytes<'a>),
    StartCompaction(Box<CompactionJob>),
    Compact,
    /// The writer has taken a step by itself, and lets other calls have their turn.
    Pause,
}

/// How a job ended.
#[derive(Serialize, Deserialize)]
pub struct JobResult {
    pub kind: JobKind,
    pub outcome: Result<Outcome, Failure>,
}

impl JobResult {
    pub fn failed(kind: JobKind, error: Error) -> Self {
        Self { kind, outcome: Err(Failure { error, unreadable: None }) }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    /// For each destination.
    pub outputs: Vec<NewFiles>,
    /// A compaction consumed its inputs below this key.
    pub end: Vec<u8>,
    /// The tables that it stopped in.
    pub stops: Vec<Stop>,
    pub bytes_written: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub error: Error,
    /// The table or value file that the job could not read, if that is why.
    pub unreadable: Option<FileId>,
}

/// What every job that writes tables goes by.
#[derive(Serialize, Deserialize)]
pub struct OutputRules {
    pub keyring: Keyring,
    /// The number in the names of the job's files.
    pub number: u64,
    pub large_value_size: u64,
    pub retention: Retention,
}

/// Where in a tree a job's tables go.
#[derive(Serialize, Deserialize)]
pub struct Destination {
    pub partition: PartitionId,
    pub shape: TableShape,
    /// Large values are written once, so they get the compression of the last level at once.
    pub value_compression: Compression,
    pub table_size: u64,
    /// Where older runs may hold keys, so that tombstones are still needed.
    pub older: Vec<Span>,
    /// The value files whose values move into new ones, in order.
    pub value_files_to_rewrite: Vec<FileId>,
}

#[derive(Serialize, Deserialize)]
pub struct FlushJob {
    pub rules: OutputRules,
    /// One for each tree.
    pub destinations: Vec<Destination>,
    /// The buckets that each of those trees claims.
    pub claims: Vec<Vec<Pattern>>,
}

#[derive(Serialize, Deserialize)]
pub struct CompactionJob {
    pub rules: OutputRules,
    pub destination: Destination,
    pub selection: Selection,
    pub readahead: u64,
    /// About the bytes that one step handles.
    pub step_size: usize,
}
