//! An index partition as the cache holds it: the index and the filter of up to 64 blocks.

use std::hint::black_box;

use ferrokv_protocol::packing::Reader;

use super::block::Block;
use super::codec::{BlockBytes, BlockHandle};
use super::filter::Filter;

pub struct IndexPartition {
    pub index: BlockBytes,
    pub filter: Filter,
}

impl IndexPartition {
    pub fn unpack(packed: &[u8]) -> Option<Self> {
        let (rest, length) = packed.split_last_chunk()?;
        let (index, filter) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(Self { index: index.to_vec().into(), filter: Filter::unpack(filter) })
    }

    /// The bytes of memory that it takes.
    pub fn weight(&self) -> usize {
        self.index.weight() + self.filter.weight()
    }

    /// The block in which `key` would lie. The index partition must have a key at or above it.
    #[inline]
    pub fn block_for(&self, key: &[u8]) -> Option<BlockHandle> {
        // The processor then waits for all lines at once, and not for each step of the search.
        black_box(self.index.iter().step_by(64).take(32).fold(0, |sum, byte| sum ^ byte));
        BlockHandle::unpack(&mut Reader(Block::parse(&self.index).ok()?.find(key).ok()??))
    }
}
