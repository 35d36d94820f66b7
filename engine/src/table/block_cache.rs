//! What is kept of tables in memory, and how the room for that is shared out.
//!
//! Index partitions have first claim, since every look-up asks one of each run. Rows come next: a row is
//! the newest version of one key, and spares a look-up all of the tables. Blocks get the rest.

use std::cell::Cell;

use ferrokv_protocol::settings::CachePolicy;
use ferrokv_protocol::stats::Stats;

use super::codec::BlockBytes;
use super::index_partition::IndexPartition;
use crate::base::ids::FileId;
use crate::base::key_hash::KeyHash;
use crate::cache::{Cache, Doorkeeper, Key};

/// For so many bytes of room, one miss is remembered.
const ROOM_PER_ROW_MISS: usize = 2 << 10;
const ROOM_PER_BLOCK_MISS: usize = 16 << 10;

pub struct BlockCache {
    room: usize,
    index_partitions: Cache<IndexPartition>,
    rows: Cache<BlockBytes>,
    blocks: Cache<BlockBytes>,
    missed_rows: Doorkeeper,
    missed_blocks: Doorkeeper,
}

/// What the cache says about a row or a block.
pub enum Cached {
    Here(BlockBytes),
    /// It is missing, and should be handed in once it is read.
    Wanted,
    Unwanted,
}

impl BlockCache {
    pub fn new(room: usize, policy: CachePolicy) -> Self {
        Self {
            room,
            index_partitions: Cache::new(CachePolicy::Clock),
            rows: Cache::new(CachePolicy::Clock),
            blocks: Cache::new(policy),
            missed_rows: Doorkeeper::new(room / ROOM_PER_ROW_MISS),
            missed_blocks: Doorkeeper::new(room / ROOM_PER_BLOCK_MISS),
        }
    }

    fn room_for_blocks(&self) -> usize {
        self.room.saturating_sub(self.index_partitions.size() + self.rows.size())
    }

    #[inline]
    pub fn index_partition(&mut self, key: Key, slot: &Cell<usize>) -> Option<&IndexPartition> {
        self.index_partitions.get_near(key, slot)
    }

    pub fn keep_index_partition(&mut self, key: Key, index_partition: IndexPartition) {
        let weight = index_partition.weight();
        self.index_partitions.insert(key, index_partition, weight, self.room - self.room / 8);
        debug_assert!(self.index_partitions.size() + self.rows.size() <= self.room);
        self.blocks.shrink_to(self.room_for_blocks());
    }

    /// A row is wanted at its second miss.
    #[inline]
    pub fn row(&mut self, hash: KeyHash) -> Cached {
        match self.rows.get(row_key(hash)) {
            Some(row) => Cached::Here(row.clone()),
            None if self.missed_rows.knock(row_key(hash)) => Cached::Wanted,
            None => Cached::Unwanted,
        }
    }

    pub fn keep_row(&mut self, hash: KeyHash, row: BlockBytes) {
        let weight = row.weight();
        self.rows.insert(row_key(hash), row, weight, self.room / 8);
        self.blocks.shrink_to(self.room_for_blocks());
    }

    /// A block or a large value is wanted while there is room, and then at its second miss.
    #[inline]
    pub fn block(&mut self, key: Key, length: u64) -> Cached {
        let free = self.room_for_blocks().saturating_sub(self.blocks.size());
        match self.blocks.get(key) {
            Some(block) => Cached::Here(block.clone()),
            None if length < free as u64 / 2 || self.missed_blocks.knock(key) => Cached::Wanted,
            None => Cached::Unwanted,
        }
    }

    pub fn keep_block(&mut self, key: Key, block: &BlockBytes) {
        self.blocks.insert(key, block.clone(), block.weight(), self.room_for_blocks());
        debug_assert!(self.blocks.size() <= self.room_for_blocks());
    }

    /// Drops the blocks of `dead` files, and every row.
    pub fn forget(&mut self, dead: &[FileId]) {
        let is_dead = |(identity, _)| dead.iter().any(|file| file.identity == identity);
        self.index_partitions.discard(is_dead);
        self.blocks.discard(is_dead);
        self.rows.shrink_to(0);
    }

    pub fn report(&self, stats: &mut Stats) {
        let Self { index_partitions, rows, blocks, .. } = self;
        stats.cache_bytes = (index_partitions.size() + rows.size() + blocks.size()) as u64;
        stats.cache_hits = rows.counts().hits + blocks.counts().hits;
        stats.cache_misses = blocks.counts().misses;
        stats.cache_evictions = blocks.counts().evictions;
    }
}

fn row_key(hash: KeyHash) -> Key {
    (hash.bits(), 0)
}
