//! The serving side of background jobs: what goes into each, and what its outcome changes.

use std::collections::BTreeSet;

use ferrokv_protocol::packing::put_bytes;
use ferrokv_protocol::range::Order::Ascending;
use ferrokv_protocol::{Error, Result};
use prost::Message;

use super::Engine;
use crate::compaction::{
    self, Destination, Disposal, FlushJob, MergeJob, Obsolete, Order, Outcome, Policy, Retention,
    Selection, Writing,
};
use crate::erasures::Erasures;
use crate::ids::{FileId, Seq};
use crate::layout;
use crate::manifest::{Envelope, Manifest, Run, Tree};
use crate::table::{TableShape, put_version};

const MOST_ERASED: u64 = 32 << 20;

pub enum Job {
    Publish { edits: u64, obsolete: Vec<Obsolete> },
    Flush { start: Option<Order>, next_key: Option<Vec<u8>> },
    Merge { start: Option<Order>, tree: usize, selection: Selection },
}

impl Job {
    /// It takes the manifest as it is when its turn comes.
    pub fn unstarted_publish() -> Self {
        Self::Publish { edits: 0, obsolete: Vec::new() }
    }

    pub fn obsolete(&self) -> &[Obsolete] {
        match self {
            Self::Publish { obsolete, .. } => obsolete,
            _ => &[],
        }
    }
}

impl Engine {
    fn oldest_reader(&self) -> Seq {
        self.leases.readers().next().unwrap_or(Seq::MAX)
    }

    pub(super) fn writing(&mut self, erasures: Erasures, flushed: Seq) -> Writing {
        let retention = Retention {
            readers: self.leases.read_points(),
            erasures,
            purge: self.data.clock.purge(self.data.last),
            settled: flushed.min(self.oldest_reader()),
        };
        let (keyring, large_value_size) = (self.keyring.clone(), self.settings.large_value_size);
        Writing { keyring, number: self.data.manifest.take_number(), large_value_size, retention }
    }

    fn table_size(&self, tree: &Tree) -> u64 {
        self.budget.table_size(tree.runs.iter().map(Run::size).sum())
    }

    fn destination(&self, tree: &Tree, level: usize, older: &[Run]) -> Destination {
        let (block_size, filter_bits) =
            (self.settings.block_size as usize, self.settings.filter_bits);
        Destination {
            partition: tree.id,
            shape: TableShape { block_size, filter_bits, codec: tree.codec(level) },
            value_codec: tree.codec(usize::MAX),
            table_size: self.table_size(tree),
            older: older.iter().filter_map(Run::span).collect(),
            vacated: Vec::new(),
        }
    }

    pub(super) fn flush_job(&self, writing: Writing, trees: &[Tree]) -> FlushJob {
        let destination =
            |tree: &Tree| (tree.settings().buckets, self.destination(tree, 0, &tree.runs));
        FlushJob { writing, destinations: trees.iter().map(destination).collect() }
    }

    pub(super) fn plan_flush(&mut self) -> Option<Job> {
        let memtable = &self
            .data
            .sealed
            .as_ref()
            .filter(|sealed| sealed.memtable.last() <= self.visible)?
            .memtable;
        let writing = self.writing(memtable.erasures().clone(), memtable.last());
        let job = self.flush_job(writing, &self.data.manifest.trees);
        Some(Job::Flush {
            start: Some(Order::StartFlush(Box::new(job))),
            next_key: Some(Vec::new()),
        })
    }

    /// No merge may be under way.
    pub(super) fn plan_merge(&mut self) -> Option<Job> {
        self.leases.end_overdue(self.platform.uptime_ms());
        let oldest_reader = self.oldest_reader();
        self.edit_manifest(|manifest| compaction::drop_erased(manifest, oldest_reader));
        let mut trees: Vec<_> = (0..self.data.manifest.trees.len()).collect();
        trees.sort_by_key(|&tree| std::cmp::Reverse(self.data.manifest.trees[tree].fresh_runs()));
        let (index, selection) =
            trees.into_iter().find_map(|tree| Some((tree, self.select(tree)?)))?;

        let manifest = &self.data.manifest;
        let tree = &manifest.trees[index];
        let target = tree.runs.iter().position(|run| {
            Some(run.number) == selection.inputs.last().map(|(number, _)| *number)
        })?;
        // The runs that it is merged with will be gone.
        let above =
            tree.runs[..target].iter().filter(|run| !run.fresh && !run.tables.is_empty()).count();
        let level = if tree.runs[target].fresh { 0 } else { 1 + above };
        let mut destination = self.destination(tree, level, &tree.runs[target + 1..]);
        destination.vacated =
            self.schedule.planners.get(&tree.id)?.vacated(tree, destination.table_size);
        let writing = self.writing(manifest.erasures.clone(), manifest.flushed);
        let job = MergeJob {
            writing,
            destination,
            selection: selection.clone(),
            readahead: self.budget.readahead,
            step: self.budget.step,
        };
        Some(Job::Merge { start: Some(Order::StartMerge(Box::new(job))), tree: index, selection })
    }

    fn select(&mut self, tree: usize) -> Option<Selection> {
        let (mood, oldest_reader) = (self.mood(), self.oldest_reader());
        let table_size = self.table_size(&self.data.manifest.trees[tree]);
        let Manifest { trees, erasures, next_number, .. } = &mut self.data.manifest;
        let policy = Policy {
            mood,
            trigger: self.settings.compaction_trigger as usize,
            ratio: self.settings.level_ratio.into(),
            table_size,
            oldest_reader,
            readers: &self.leases.read_points(),
            purge: self.data.clock.purge(self.data.last),
            erasures,
            files: &self.data.files,
            // The job takes this number too, so no later run gets it.
            number: *next_number,
        };
        let tree = &mut trees[tree];
        self.schedule.planners.entry(tree.id).or_default().next(tree, &policy)
    }

    /// Has the merges of one tree work round a file that cannot be read.
    pub(super) fn quarantine(&mut self, tree: usize, file: FileId, error: Error) {
        let id = self.data.manifest.trees[tree].id;
        let mut planner = self.schedule.planners.remove(&id).unwrap_or_default();
        self.edit_manifest(|manifest| {
            let Manifest { trees, next_number, .. } = manifest;
            planner.quarantine(&mut trees[tree], file, error, next_number);
            true
        });
        self.schedule.planners.insert(id, planner);
    }

    /// The next order of `job`, with its payload.
    pub(super) fn step_of(&mut self, job: &mut Job) -> Result<(Order, Vec<u8>)> {
        Ok(match job {
            Job::Publish { edits, obsolete } => {
                let manifest = self.seal_manifest(self.untouched)?;
                *edits = self.schedule.edits;
                if !self.leases.has_pins() {
                    obsolete.append(&mut self.schedule.obsolete);
                }
                (
                    Order::Publish { name: self.manifest_name.into(), obsolete: obsolete.clone() },
                    manifest,
                )
            }
            Job::Flush { start, next_key } => match start.take() {
                Some(start) => (start, Vec::new()),
                None => (Order::Flush, self.next_entries(next_key)),
            },
            Job::Merge { start, .. } => (start.take().unwrap_or(Order::Merge), Vec::new()),
        })
    }

    /// The bytes of the manifest as it is now. `sealed` says that no commit lies beyond the durable one.
    pub(super) fn seal_manifest(&mut self, sealed: bool) -> Result<Vec<u8>> {
        self.hold_lock()?;
        let clock = self.data.clock.read(self.data.last);
        let manifest = &mut self.data.manifest;
        manifest.durable = self.log.vouchable();
        manifest.sealed = sealed && manifest.durable == self.log.durable();
        manifest.clock = clock;
        let bytes = Envelope::seal(manifest, &self.keyring, &*self.platform)?;
        self.guard.expect_manifest(&bytes, manifest.first_segment)?;
        Ok(bytes)
    }

    /// One step's worth of the sealed memtable, from `next_key` on.
    fn next_entries(&self, next_key: &mut Option<Vec<u8>>) -> Vec<u8> {
        let Some((sealed, from)) = self.data.sealed.as_ref().zip(next_key.take()) else {
            return Vec::new();
        };
        let (mut entries, mut versions) = (Vec::with_capacity(2 * self.budget.step), Vec::new());
        let mut cursor = sealed.memtable.cursor(&from, Ascending);
        while let Some(key) = cursor.key().filter(|_| entries.len() < self.budget.step) {
            versions.clear();
            let mut newer = None;
            for version in cursor.versions() {
                // A version that nobody reads is not worth its way to the worker.
                if newer
                    .replace(version.seq)
                    .is_none_or(|newer| self.leases.is_read(version.seq, newer))
                {
                    put_version(&mut versions, version);
                }
            }
            put_bytes(&mut entries, key);
            put_bytes(&mut entries, &versions);
            cursor.advance();
        }
        *next_key = cursor.key().map(<[u8]>::to_vec);
        entries
    }

    pub(super) fn install(&mut self, job: Job, outcome: Outcome) {
        self.counts.bytes_written += outcome.bytes_written;
        match job {
            Job::Publish { edits, .. } => self.schedule.published = edits,
            Job::Flush { .. } => self.install_flush(outcome),
            Job::Merge { tree, selection, .. } => {
                self.counts.compactions += 1;
                if let Some(planner) =
                    self.schedule.planners.get_mut(&self.data.manifest.trees[tree].id)
                {
                    planner.advance(&outcome.end);
                }
                self.edit_manifest(|manifest| {
                    compaction::install_merge(&mut manifest.trees[tree], &selection, outcome);
                    true
                });
            }
        }
    }

    fn install_flush(&mut self, outcome: Outcome) {
        let Some(sealed) = self.data.sealed.take() else { return };
        self.counts.flushes += 1;
        // Erasures stay in memory and in the manifest for as long as anyone reads from before them.
        if self.data.manifest.erasures.weight_with(sealed.memtable.erasures()) > MOST_ERASED {
            self.leases.end_limited();
        }
        self.data
            .manifest
            .erasures
            .absorb(sealed.memtable.erasures(), &|from, to| self.leases.is_read(from, to));
        self.edit_manifest(|manifest| {
            compaction::install_flush(manifest, outcome.outputs);
            manifest.flushed = manifest.flushed.max(sealed.memtable.last());
            manifest.first_segment = sealed.next_segment;
            true
        });
        self.retire_segments();
    }

    pub(super) fn retire_segments(&mut self) {
        for segment in self.log.retire(self.data.manifest.first_segment) {
            self.schedule.obsolete.push(self.obsolete_segment(segment.id, segment.size));
        }
    }

    pub(super) fn obsolete_segment(&self, segment: FileId, size: u64) -> Obsolete {
        let disposal = if self.settings.archive_log {
            Disposal::Archive(segment)
        } else if self.manifest_name == layout::MANIFEST {
            Disposal::Recycle { segment, spare_size: self.spare_size() }
        } else {
            Disposal::RemoveSegment(segment)
        };
        Obsolete { disposal, size }
    }

    /// Lets `edit` change the manifest and say whether it did. Files that it drops are removed
    /// once that is durable.
    pub(super) fn edit_manifest(&mut self, edit: impl FnOnce(&mut Manifest) -> bool) {
        let before: Vec<_> = self.data.manifest.files().collect();
        if !edit(&mut self.data.manifest) {
            return;
        }
        let live: BTreeSet<_> = self.data.manifest.files().map(|file| file.id).collect();
        let dead: Vec<_> = before.into_iter().filter(|file| !live.contains(&file.id)).collect();
        self.data.files.forget(&dead.iter().map(|file| file.id).collect::<Vec<_>>());
        self.schedule.obsolete.extend(
            dead.iter()
                .map(|file| Obsolete { disposal: Disposal::Remove(file.path()), size: file.size }),
        );
        self.schedule.edits += 1;
        self.measure_trees();
    }

    pub(super) fn measure_trees(&mut self) {
        // A merge may stand in the middle of one table of each run before it frees any.
        let merging = |tree: &Tree| {
            let tables =
                tree.runs.iter().filter_map(|run| run.tables.iter().map(|table| table.size).max());
            let values = tree.value_files.iter().map(|file| file.bytes).max();
            let sum: u64 = tables.sum();
            sum + sum.min(self.table_size(tree)) + values.unwrap_or(0)
        };
        let (trees, manifest) =
            (&self.data.manifest.trees, self.data.manifest.encoded_len() as u64);
        // A manifest holds its record twice, and the new one stands beside the old.
        self.room.merging = trees.iter().map(merging).max().unwrap_or(0) + 4 * manifest;
        self.room.stored = self.data.manifest.size();
        // However small a run is, readers have to ask it.
        let share = |run: &Run| (run.size() as f64 / self.budget.memtable as f64).clamp(0.25, 1.0);
        let backlog = |tree: &Tree| tree.runs[..tree.fresh_runs()].iter().map(share).sum();
        self.room.backlog = trees.iter().map(backlog).fold(0.0, f64::max);
    }
}
