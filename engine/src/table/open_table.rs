//! A table or a value file that is open.

use super::reader::BlockFile;
use super::top_index::TopIndex;

pub struct OpenTable {
    pub reader: BlockFile,
    /// Empty for a value file.
    pub top_index: TopIndex,
}
