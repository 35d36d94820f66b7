//! How far the search of one table for a key has come.

use std::rc::Rc;

use ferrokv_protocol::Result;

use super::block::Block;
use super::codec::{BlockBytes, BlockHandle, BlockKind};
use super::open_table::OpenTable;
use super::reader::BlockFile;

pub enum Search {
    /// With the key's packed versions, if the table has it.
    Done(Option<BlockBytes>),
    Cold(ColdBlock),
}

/// The block in which the key would lie. The cache neither has nor wants it.
pub struct ColdBlock {
    pub table: Rc<OpenTable>,
    pub handle: BlockHandle,
}

impl Search {
    /// The packed versions of `key`, if the table has it.
    #[inline]
    pub fn finish(self, key: &[u8]) -> Result<Option<BlockBytes>> {
        match self {
            Self::Done(versions) => Ok(versions),
            Self::Cold(ColdBlock { table, handle }) => versions_in(
                &table.reader.read(handle, BlockKind::Data)?,
                key,
                &table.reader,
                handle,
            ),
        }
    }
}

/// The packed versions of `key` in the `block` that `file` has at `handle`.
#[inline]
pub(super) fn versions_in(
    block: &BlockBytes,
    key: &[u8],
    file: &BlockFile,
    handle: BlockHandle,
) -> Result<Option<BlockBytes>> {
    let found = Block::parse(block).and_then(|block| block.get(key));
    Ok(found.map_err(|_| file.file.damaged(handle.offset))?.map(|range| block.slice(range)))
}
