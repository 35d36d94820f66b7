//! The writer's side of a job: what goes into it, and the steps that it is handed out in.

use ferrokv_protocol::packing::put_bytes;
use ferrokv_protocol::range::Order::Ascending;

use super::job::{CompactionJob, Destination, FlushJob, JobStep, Outcome, OutputRules};
use super::pickers::Pick;
use super::retention::Retention;
use crate::base::ids::{FileId, Seq};
use crate::base::item::InternalValue;
use crate::base::range_tombstones::RangeTombstones;
use crate::base::read_points::{IsRead, ReadPoints};
use crate::env::Env;
use crate::memtable::Memtable;
use crate::read::ReadState;
use crate::table::{TableShape, put_internal_value};
use crate::version::{CompactionEdit, Run, Tree};

/// What any job that writes tables is made from.
pub struct JobSetup<'a> {
    pub env: &'a Env,
    pub state: &'a ReadState,
    pub readers: ReadPoints,
    /// The number in the names of its files.
    pub number: u64,
}

/// A flush of the immutable memtable, which it feeds to the worker piece by piece.
pub struct Flush {
    /// Until the worker has it.
    job: Option<Box<FlushJob>>,
    /// Missing once every key has been fed.
    next_key: Option<Vec<u8>>,
    step_size: usize,
}

/// A compaction, whose inputs the worker reads for itself.
pub struct Compaction {
    /// Until the worker has it.
    job: Option<Box<CompactionJob>>,
    tree: usize,
    inputs: Vec<FileId>,
    target: u64,
}

impl JobSetup<'_> {
    pub fn flush(self, memtable: &Memtable) -> Flush {
        debug_assert!(
            self.state.immutable().is_some_and(|it| std::ptr::eq(&it.memtable, memtable))
        );
        let (step_size, trees) = (self.env.budget().step, self.state.version().trees());
        let job = self.flush_job(trees, memtable.range_tombstones().clone(), memtable.last());
        Flush { job: Some(job), next_key: Some(Vec::new()), step_size }
    }

    /// Starts a flush of keys from anywhere, none of them deleted, into `trees`.
    pub fn bulk_load(self, trees: &[Tree]) -> JobStep<'static> {
        let visible = self.state.visible();
        JobStep::StartFlush(self.flush_job(trees, RangeTombstones::default(), visible))
    }

    fn flush_job(
        self,
        trees: &[Tree],
        range_tombstones: RangeTombstones,
        flushed: Seq,
    ) -> Box<FlushJob> {
        Box::new(FlushJob {
            destinations: trees.iter().map(|tree| self.destination(tree, 0, &tree.runs)).collect(),
            claims: trees.iter().map(|tree| tree.settings().buckets).collect(),
            rules: self.rules(range_tombstones, flushed),
        })
    }

    pub fn compaction(self, pick: Pick) -> Option<Compaction> {
        let (version, budget) = (self.state.version(), self.env.budget());
        let tree = &version.trees()[pick.tree];
        let target = tree.runs.iter().position(|run| run.number == pick.selection.target);
        debug_assert!(target.is_some(), "the edits of a pick are applied before its job is made");
        let (upper, [target, older @ ..]) = tree.runs.split_at(target?) else { return None };
        // The runs that it is compacted with will be gone.
        let levels_above =
            upper.iter().filter(|run| !run.is_level_0 && !run.tables.is_empty()).count();
        let level = if target.is_level_0 { 0 } else { 1 + levels_above };
        let inputs = pick.selection.files();
        let job = CompactionJob {
            destination: Destination {
                value_files_to_rewrite: pick.value_files_to_rewrite,
                ..self.destination(tree, level, older)
            },
            selection: pick.selection,
            readahead: budget.readahead,
            step_size: budget.step,
            rules: self.rules(version.range_tombstones().clone(), version.flushed()),
        };
        Some(Compaction {
            job: Some(Box::new(job)),
            tree: pick.tree,
            inputs,
            target: target.number,
        })
    }

    fn rules(self, range_tombstones: RangeTombstones, flushed: Seq) -> OutputRules {
        debug_assert!(flushed <= self.state.visible(), "a commit in a table cannot be taken back");
        OutputRules {
            keyring: self.state.tables().keyring().clone(),
            number: self.number,
            large_value_size: self.env.settings().large_value_size,
            retention: Retention {
                range_tombstones,
                purge: self.state.clock().purge(self.state.last()),
                settled: flushed.min(self.readers.oldest()),
                readers: self.readers,
            },
        }
    }

    fn destination(&self, tree: &Tree, level: usize, older: &[Run]) -> Destination {
        let settings = self.env.settings();
        Destination {
            partition: tree.id,
            shape: TableShape {
                block_size: settings.block_size as usize,
                filter_bits: settings.filter_bits,
                compression: tree.compression(level),
            },
            value_compression: tree.compression(usize::MAX),
            table_size: tree.table_size(self.env.budget()),
            older: older.iter().filter_map(Run::span).collect(),
            value_files_to_rewrite: Vec::new(),
        }
    }
}

impl Flush {
    pub fn next_step(&mut self, state: &ReadState, is_read: IsRead<'_>) -> JobStep<'static> {
        if let Some(job) = self.job.take() {
            return JobStep::StartFlush(job);
        }
        debug_assert!(state.immutable().is_some());
        let Some((immutable, from)) = state.immutable().zip(self.next_key.take()) else {
            return JobStep::Flush(Vec::new().into());
        };
        let (mut entries, mut scratch) = (Vec::with_capacity(2 * self.step_size), Vec::new());
        let mut cursor = immutable.memtable.cursor(&from, Ascending);
        while let Some(key) = cursor.key().filter(|_| entries.len() < self.step_size) {
            // A version that nobody reads is not worth its way to the worker.
            let mut newer = None;
            let read = cursor.values().filter(|value| {
                newer.replace(value.seq).is_none_or(|newer| is_read(value.seq, newer))
            });
            put_flush_entry(&mut entries, &mut scratch, key, read);
            cursor.advance();
        }
        self.next_key = cursor.key().map(<[u8]>::to_vec);
        JobStep::Flush(entries.into())
    }
}

/// Appends a key with its versions, newest first, as [`JobStep::Flush`] takes them.
#[inline]
pub fn put_flush_entry<'a>(
    entries: &mut Vec<u8>,
    scratch: &mut Vec<u8>,
    key: &[u8],
    values: impl Iterator<Item = InternalValue<'a>>,
) {
    scratch.clear();
    values.for_each(|value| put_internal_value(scratch, value));
    put_bytes(entries, key);
    put_bytes(entries, scratch);
}

impl Compaction {
    pub fn next_step(&mut self) -> JobStep<'static> {
        self.job.take().map_or(JobStep::Compact, JobStep::StartCompaction)
    }

    pub(super) fn tree(&self) -> usize {
        self.tree
    }

    pub(super) fn into_edit(self, mut outcome: Outcome) -> CompactionEdit {
        debug_assert_eq!(outcome.outputs.len(), 1);
        CompactionEdit {
            tree: self.tree,
            inputs: self.inputs,
            end: outcome.end,
            stops: outcome.stops,
            target: self.target,
            output: outcome.outputs.pop().unwrap_or_default(),
        }
    }
}
