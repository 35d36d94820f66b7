//! How far the search of one table for a key has come.

use std::rc::Rc;

use ferrokv_protocol::Result;

use super::block::Block;
use super::envelope::{Extent, Kind, Piece};
use super::files::Opened;
use super::reader::PieceReader;

pub enum Search {
    /// With the key's packed versions, if the table has it.
    Done(Option<Piece>),
    Cold(ColdBlock),
}

/// The block in which the key would lie. The cache neither has nor wants it.
pub struct ColdBlock {
    pub table: Rc<Opened>,
    pub extent: Extent,
}

impl Search {
    /// The packed versions of `key`, if the table has it.
    #[inline]
    pub fn finish(self, key: &[u8]) -> Result<Option<Piece>> {
        match self {
            Self::Done(versions) => Ok(versions),
            Self::Cold(ColdBlock { table, extent }) => {
                versions_in(&table.reader.read(extent, Kind::Data)?, key, &table.reader, extent)
            }
        }
    }
}

/// The packed versions of `key` in the `block` that `file` has at `extent`.
#[inline]
pub(super) fn versions_in(
    block: &Piece,
    key: &[u8],
    file: &PieceReader,
    extent: Extent,
) -> Result<Option<Piece>> {
    let found = Block::parse(block).and_then(|block| block.get(key));
    Ok(found.map_err(|_| file.file.damaged(extent.offset))?.map(|range| block.slice(range)))
}
