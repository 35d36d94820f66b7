//! The settings of one partition.

use ferrokv_protocol::Pattern;
use ferrokv_protocol::settings::{Compaction, Compression, PartitionSettings};

/// A tree with its own folder, compaction and compression. All partitions share one log.
#[derive(Clone, Debug)]
pub struct Partition(PartitionSettings);

impl Partition {
    /// A partition with no buckets yet, leveled and not compressed.
    pub fn new(name: impl Into<String>) -> Self {
        Self(PartitionSettings { name: name.into(), ..PartitionSettings::default() })
    }

    /// Places a bucket here. A name that ends in `*` places all that start with the rest.
    #[must_use]
    pub fn bucket(mut self, buckets: impl Into<String>) -> Self {
        self.0.buckets.push(Pattern(buckets.into()));
        self
    }

    /// How its tables are merged.
    #[must_use]
    pub fn compaction(mut self, compaction: Compaction) -> Self {
        self.0.compaction = compaction;
        self
    }

    /// The codec of each level from 0 down. The last one also serves all deeper levels.
    #[must_use]
    pub fn compression(mut self, levels: impl IntoIterator<Item = Compression>) -> Self {
        self.0.compression = levels.into_iter().collect();
        self
    }

    pub(super) fn into_settings(self) -> PartitionSettings {
        self.0
    }
}
