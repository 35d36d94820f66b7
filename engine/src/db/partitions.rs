//! Brings the store's partitions into line with the settings.

use std::ops::ControlFlow;

use ferrokv_protocol::control::writer::ManualJob;
use ferrokv_protocol::range::Order::Ascending;
use ferrokv_protocol::settings::{DEFAULT_PARTITION, PartitionSettings};
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::state::Db;
use crate::base::ids::{PartitionId, Seq};
use crate::base::item::{Content, InternalValue, Item};
use crate::base::key::{self, Span};
use crate::compaction::{JobStep, Outcome, Pickers, put_flush_entry};
use crate::env::layout;
use crate::read::{ReadView, live_buckets};
use crate::table::Caching;
use crate::version::{NewFiles, Run, Tree, VersionEdit, prepare_directories};

impl Db {
    pub(super) fn arrange_partitions(&mut self) -> Result<()> {
        if self.env.settings().partitions.is_empty() {
            return Ok(());
        }
        let wanted = in_stored_order(&self.env.settings().partitions);
        let present: Vec<_> = self.state.version().trees().iter().map(Tree::settings).collect();
        if present == wanted {
            return Ok(());
        }
        let mut moves_keys = false;
        if !have_same_claims(&present, &wanted) {
            match self.find_move(&wanted)? {
                // In a restore, the archive may hold commits from after the settings were changed.
                Some(_) if self.versions.is_unfinished() => moves_keys = true,
                Some(refusal) => return Err(refusal),
                None => {}
            }
            // A delete that waits in the log must reach the tree that holds what it deleted.
            self.run_manual_job(ManualJob::Flush)?;
        }
        self.abandon_jobs();
        let mut trees = Vec::new();
        for partition in &wanted {
            let kept = self.state.version().trees().iter().find(|tree| tree.name == partition.name);
            let mut tree = kept
                .cloned()
                .unwrap_or_else(|| Tree::new(PartitionId(self.versions.take_number()), partition));
            tree.configure(partition);
            trees.push(tree);
        }
        if moves_keys {
            self.redistribute(&mut trees)?;
        }
        self.install(VersionEdit::Partitions(trees));
        self.jobs.pickers = Pickers::default();
        let log = self.writes.pipeline.log().folder();
        prepare_directories(&self.env, log, self.versions.current(), self.versions.store())?;
        self.run_manual_job(ManualJob::WriteManifest)
    }

    /// Writes every key anew, into whichever of `trees` claims it.
    fn redistribute(&mut self, trees: &mut [Tree]) -> Result<()> {
        for tree in trees.iter_mut() {
            tree.runs.clear();
            tree.value_files.clear();
            self.env.folder().ensure_directory(&layout::partition(tree.id))?;
        }
        let outputs = self.load_all_into(trees)?.outputs;
        for (tree, NewFiles { tables, value_files }) in trees.iter_mut().zip(outputs) {
            tree.runs.push(Run { number: self.versions.take_number(), is_level_0: false, tables });
            tree.value_files = value_files;
        }
        Ok(())
    }

    fn load_all_into(&mut self, trees: &[Tree]) -> Result<Outcome> {
        let number = self.versions.take_number();
        let (mut step, mut rest) = (self.job_setup(number).bulk_load(trees), Span::everything());
        loop {
            if let Some(result) = self.run_step_inline(step) {
                return result.outcome.map_err(|failure| failure.error);
            }
            step = JobStep::Flush(self.take_entries(&mut rest)?.into());
        }
    }

    /// One step's worth of the keys in `rest`, with their values, as a flush takes them.
    fn take_entries(&self, rest: &mut Span) -> Result<Vec<u8>> {
        let view = ReadView::visible(&self.state).at_time(0);
        let (mut entries, mut scratch) = (Vec::new(), Vec::new());
        let _ = view.walk(&rest.clone(), Ascending, |key, found| {
            let mut item = Vec::new();
            view.with_value(found, Caching::Bypass, |value| {
                Item { content: Content::Inline(value), ..found.item }.pack(&mut item);
            })?;
            let value = InternalValue { seq: Seq(found.version), item: &item };
            put_flush_entry(&mut entries, &mut scratch, key, std::iter::once(value));
            rest.start = key::successor(key);
            let has_room = entries.len() < self.env.budget().step;
            Ok(if has_room { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        Ok(entries)
    }

    /// The refusal of `wanted`, if a bucket that holds keys would be in another partition.
    fn find_move(&self, wanted: &[PartitionSettings]) -> Result<Option<Error>> {
        // At time 0 nothing has expired, so a wrong clock cannot make a bucket look empty.
        for bucket in live_buckets(&ReadView::visible(&self.state).at_time(0))? {
            let from = &self.state.version().tree_of(bucket.as_bytes()).name;
            let claims = |partition: &&PartitionSettings| {
                partition.buckets.iter().any(|pattern| pattern.matches(&bucket))
            };
            let to =
                wanted.iter().find(claims).map_or(DEFAULT_PARTITION, |partition| &partition.name);
            if from != to {
                return Ok(Some(ErrorCode::InvalidArgument.because(format!(
                    "the settings would move the bucket {bucket:?} from the partition {from:?} to {to:?}; \
                     leave it where it is, or export it, drop it, and import it under the new settings"
                ))));
            }
        }
        Ok(None)
    }
}

/// The default partition first, whether or not the settings name it, and then the others by name.
fn in_stored_order(settings: &[PartitionSettings]) -> Vec<PartitionSettings> {
    let mut partitions = settings.to_vec();
    if !partitions.iter().any(|partition| partition.name == DEFAULT_PARTITION) {
        partitions.push(PartitionSettings {
            name: DEFAULT_PARTITION.into(),
            ..PartitionSettings::default()
        });
    }
    partitions
        .sort_by_key(|partition| (partition.name != DEFAULT_PARTITION, partition.name.clone()));
    partitions
}

fn have_same_claims(left: &[PartitionSettings], right: &[PartitionSettings]) -> bool {
    left.len() == right.len()
        && left
            .iter()
            .zip(right)
            .all(|(left, right)| left.name == right.name && left.buckets == right.buckets)
}
