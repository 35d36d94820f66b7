//! What is kept of tables in memory, and how the room for that is shared out.
//!
//! Sections have first claim, since every look-up asks one of each run. Rows come next: a row is
//! the newest version of one key, and spares a look-up all of the tables. Blocks get the rest.

use std::cell::Cell;

use ferrokv_protocol::settings::CachePolicy;
use ferrokv_protocol::stats::Stats;

use super::KeyHash;
use super::envelope::Piece;
use super::section::Section;
use crate::cache::{Cache, Doorkeeper, Key};
use crate::ids::FileId;

/// For so many bytes of room, one miss is remembered.
const ROOM_PER_ROW_MISS: usize = 2 << 10;
const ROOM_PER_BLOCK_MISS: usize = 16 << 10;

pub struct Caches {
    room: usize,
    sections: Cache<Section>,
    rows: Cache<Piece>,
    blocks: Cache<Piece>,
    missed_rows: Doorkeeper,
    missed_blocks: Doorkeeper,
}

/// What the cache says about a row or a block.
pub enum Cached {
    Here(Piece),
    /// It is missing, and should be handed in once it is read.
    Wanted,
    Unwanted,
}

impl Caches {
    pub fn new(room: usize, policy: CachePolicy) -> Self {
        Self {
            room,
            sections: Cache::new(CachePolicy::Clock),
            rows: Cache::new(CachePolicy::Clock),
            blocks: Cache::new(policy),
            missed_rows: Doorkeeper::new(room / ROOM_PER_ROW_MISS),
            missed_blocks: Doorkeeper::new(room / ROOM_PER_BLOCK_MISS),
        }
    }

    fn room_for_blocks(&self) -> usize {
        self.room.saturating_sub(self.sections.size() + self.rows.size())
    }

    #[inline]
    pub fn section(&mut self, key: Key, slot: &Cell<usize>) -> Option<&Section> {
        self.sections.get_near(key, slot)
    }

    pub fn keep_section(&mut self, key: Key, section: Section) {
        let weight = section.weight();
        self.sections.insert(key, section, weight, self.room - self.room / 8);
        self.blocks.shrink_to(self.room_for_blocks());
    }

    /// A row is wanted at its second miss.
    #[inline]
    pub fn row(&mut self, hash: KeyHash) -> Cached {
        match self.rows.get(hash.into()) {
            Some(row) => Cached::Here(row.clone()),
            None if self.missed_rows.knock(hash.into()) => Cached::Wanted,
            None => Cached::Unwanted,
        }
    }

    pub fn keep_row(&mut self, hash: KeyHash, row: Piece) {
        let weight = row.weight();
        self.rows.insert(hash.into(), row, weight, self.room / 8);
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

    pub fn keep_block(&mut self, key: Key, block: &Piece) {
        self.blocks.insert(key, block.clone(), block.weight(), self.room_for_blocks());
    }

    /// Drops the pieces of `dead` files, and every row.
    pub fn forget(&mut self, dead: &[FileId]) {
        let is_dead = |(identity, _)| dead.iter().any(|file| file.identity == identity);
        self.sections.discard(is_dead);
        self.blocks.discard(is_dead);
        self.rows.shrink_to(0);
    }

    pub fn report(&self, stats: &mut Stats) {
        let Self { sections, rows, blocks, .. } = self;
        stats.cache_bytes = (sections.size() + rows.size() + blocks.size()) as u64;
        stats.cache_hits = rows.hits + blocks.hits;
        (stats.cache_misses, stats.cache_evictions) = (blocks.misses, blocks.evictions);
    }
}
