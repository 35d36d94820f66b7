//! Brings the store's partitions into line with the settings.

use ferrokv_protocol::control::Chore;
use ferrokv_protocol::settings::{DEFAULT_PARTITION, PartitionSettings};
use ferrokv_protocol::{ErrorCode, Result};

use super::Engine;
use super::read::live_buckets;
use super::reader::Reader;
use crate::ids::PartitionId;
use crate::manifest::Tree;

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
        if claims(&present) != claims(&wanted) {
            self.refuse_moves(&wanted)?;
            // A delete that waits in the log must reach the tree that holds what it deleted.
            self.chore_inline(Chore::Flush)?;
        }
        self.schedule.abandon_jobs();
        self.edit_manifest(|manifest| {
            let mut old = std::mem::take(&mut manifest.trees);
            for partition in &wanted {
                let kept = old
                    .iter()
                    .position(|tree| tree.name == partition.name)
                    .map(|index| old.swap_remove(index));
                let mut tree = kept
                    .unwrap_or_else(|| Tree::new(PartitionId(manifest.take_number()), partition));
                tree.configure(partition);
                manifest.trees.push(tree);
            }
            true
        });
        self.schedule.planners.clear();
        self.prepare_directories()?;
        self.chore_inline(Chore::Publish)
    }

    fn refuse_moves(&self, wanted: &[PartitionSettings]) -> Result<()> {
        // At time 0 nothing has expired, so a wrong clock cannot make a bucket look empty.
        for bucket in live_buckets(&Reader::new(&self.data, self.visible).at_time(0))? {
            let from = &self.data.manifest.tree_of(bucket.as_bytes()).name;
            let claims = |partition: &&PartitionSettings| {
                partition.buckets.iter().any(|pattern| pattern.matches(&bucket))
            };
            let to =
                wanted.iter().find(claims).map_or(DEFAULT_PARTITION, |partition| &partition.name);
            if from != to {
                return Err(ErrorCode::InvalidArgument.because(format!(
                    "the settings would move the bucket {bucket:?} from the partition {from:?} to {to:?}; \
                     leave it where it is, or export it, drop it, and import it under the new settings"
                )));
            }
        }
        Ok(())
    }
}
