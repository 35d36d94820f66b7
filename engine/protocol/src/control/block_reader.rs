//! The call of a block reader: an instance with no directory, which ends deferred block reads.

use serde::{Deserialize, Serialize};

use super::encoding::Bytes;

/// Replies with a page of one answer, or with nothing if only the writer can give it.
#[derive(Serialize, Deserialize)]
pub struct SearchBlock<'a> {
    /// What the writer deferred.
    #[serde(borrow)]
    pub read: Bytes<'a>,
    /// The bytes of the block, as its file has them.
    #[serde(borrow)]
    pub block: Bytes<'a>,
}
