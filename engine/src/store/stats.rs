//! What the store says about itself.

use ferrokv_protocol::Result;
use ferrokv_protocol::stats::{LevelStats, PartitionStats, Stats};

use super::Engine;
use crate::manifest::Tree;

impl Engine {
    pub fn stats(&mut self) -> Result<Stats> {
        let mut stats = self.counts.clone();
        stats.version = self.visible.0;
        stats.disk_bytes = self.disk_size();
        stats.disk_limit = self.settings.disk_limit;
        stats.log_bytes = self.log.size();
        stats.reserve_bytes = self.reserved_size().unwrap_or(0);
        stats.memtable_bytes = self.data.memtable_size();
        stats.partitions = self.data.manifest.trees.iter().map(partition).collect();
        stats.quotas = self.quotas.report(&self.data)?;
        stats.bytes_written += self.log.bytes_written;
        stats.lookups = self.data.lookups.get();
        let failure = self.schedule.failure().or(self.schedule.damage());
        stats.background_error = failure.map(ToString::to_string);
        self.data.files.report(&mut stats);
        Ok(stats)
    }
}

fn partition(tree: &Tree) -> PartitionStats {
    let mut stats = PartitionStats::default();
    stats.name.clone_from(&tree.name);
    stats.value_files = tree.value_files.len() as u64;
    stats.value_bytes = tree.value_files.iter().map(|file| file.bytes).sum();
    stats.live_value_bytes = tree.live_values().values().sum();
    stats.levels.push(LevelStats::default());
    for run in tree.runs.iter().filter(|run| !run.tables.is_empty()) {
        if !run.fresh {
            stats.levels.push(LevelStats::default());
        }
        let last = stats.levels.len() - 1;
        let level = &mut stats.levels[last];
        level.runs += 1;
        for table in &run.tables {
            level.files += 1;
            level.bytes += table.size;
            level.uncompressed_bytes += table.uncompressed_size;
            level.entries += table.entries;
        }
    }
    stats
}
