//! Brings the store's partitions into line with the settings.

use std::ops::ControlFlow;

use ferrokv_protocol::control::Chore;
use ferrokv_protocol::packing::put_bytes;
use ferrokv_protocol::range::Order::Ascending;
use ferrokv_protocol::settings::{DEFAULT_PARTITION, PartitionSettings};
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::Engine;
use super::read::live_buckets;
use super::reader::Reader;
use crate::compaction::{Order, Worker, Written};
use crate::erasures::Erasures;
use crate::ids::{PartitionId, Seq};
use crate::item::{Content, Item, Version};
use crate::key::{self, Span};
use crate::layout;
use crate::manifest::{Run, Tree};
use crate::table::put_version;

impl Engine {
    pub(super) fn arrange_partitions(&mut self) -> Result<()> {
        if self.settings.partitions.is_empty() {
            return Ok(());
        }
        let mut wanted = self.settings.partitions.clone();
        if !wanted.iter().any(|partition| partition.name == DEFAULT_PARTITION) {
            wanted.push(PartitionSettings {
                name: DEFAULT_PARTITION.into(),
                ..PartitionSettings::default()
            });
        }
        wanted
            .sort_by_key(|partition| (partition.name != DEFAULT_PARTITION, partition.name.clone()));
        let present: Vec<_> = self.data.manifest.trees.iter().map(Tree::settings).collect();
        if present == wanted {
            return Ok(());
        }
        let claims = |partitions: &[PartitionSettings]| -> Vec<_> {
            partitions
                .iter()
                .map(|partition| (partition.name.clone(), partition.buckets.clone()))
                .collect()
        };
        let mut moves = None;
        if claims(&present) != claims(&wanted) {
            moves = self.find_move(&wanted)?;
            // In a restore, the archive may hold commits from after the settings were changed.
            if let Some(refusal) = moves.take_if(|_| self.manifest_name == layout::MANIFEST) {
                return Err(refusal);
            }
            // A delete that waits in the log must reach the tree that holds what it deleted.
            self.chore_inline(Chore::Flush)?;
        }
        self.schedule.abandon_jobs();
        let mut trees = Vec::new();
        for partition in &wanted {
            let manifest = &mut self.data.manifest;
            let kept = manifest.trees.iter().find(|tree| tree.name == partition.name).cloned();
            let mut tree =
                kept.unwrap_or_else(|| Tree::new(PartitionId(manifest.take_number()), partition));
            tree.configure(partition);
            trees.push(tree);
        }
        if moves.is_some() {
            self.redistribute(&mut trees)?;
        }
        self.edit_manifest(|manifest| {
            manifest.trees = trees;
            true
        });
        self.schedule.planners.clear();
        self.prepare_directories()?;
        self.chore_inline(Chore::Publish)
    }

    /// Writes every key anew, into whichever of `trees` claims it.
    fn redistribute(&mut self, trees: &mut [Tree]) -> Result<()> {
        for tree in trees.iter_mut() {
            tree.runs.clear();
            tree.value_files.clear();
            self.folder.ensure_directory(&layout::partition(tree.id))?;
        }
        let writing = self.writing(Erasures::default(), self.visible);
        let job = self.flush_job(writing, trees);
        let mut worker =
            Worker::new(self.folder.clone(), self.log.folder().clone(), self.platform.clone());
        let (mut report, mut rest) =
            (worker.carry_out(Order::StartFlush(Box::new(job)), &[]), Span::everything());
        let outcome = loop {
            match report {
                Some((_, outcome)) => break outcome.map_err(|failure| failure.error)?,
                None => report = worker.carry_out(Order::Flush, &self.take_entries(&mut rest)?),
            }
        };
        for (tree, Written { tables, value_files }) in trees.iter_mut().zip(outcome.outputs) {
            tree.runs.push(Run { number: self.data.manifest.take_number(), fresh: false, tables });
            tree.value_files = value_files;
        }
        Ok(())
    }

    /// One step's worth of the keys in `rest`, with their values, as a flush takes them.
    fn take_entries(&self, rest: &mut Span) -> Result<Vec<u8>> {
        let (reader, mut entries) = (Reader::new(&self.data, self.visible).at_time(0), Vec::new());
        reader.walk(&rest.clone(), Ascending, |key, found| {
            let (mut item, mut versions) = (Vec::new(), Vec::new());
            reader.with_value(found, false, |value| {
                Item { content: Content::Inline(value), ..found.item }.pack(&mut item);
            })?;
            put_version(&mut versions, Version { seq: Seq(found.version), item: &item });
            put_bytes(&mut entries, key);
            put_bytes(&mut entries, &versions);
            rest.start = key::successor(key);
            Ok(if entries.len() < self.budget.step {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })?;
        Ok(entries)
    }

    /// The refusal of `wanted`, if a bucket that holds keys would be in another partition.
    fn find_move(&self, wanted: &[PartitionSettings]) -> Result<Option<Error>> {
        // At time 0 nothing has expired, so a wrong clock cannot make a bucket look empty.
        for bucket in live_buckets(&Reader::new(&self.data, self.visible).at_time(0))? {
            let from = &self.data.manifest.tree_of(bucket.as_bytes()).name;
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
