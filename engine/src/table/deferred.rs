//! The end of a look-up as a value: the search of one block that the cache does not want.
//!
//! The host reads the block and has another instance search it, so neither the disk nor the
//! checksum holds up the writer.

use ferrokv_protocol::page;
use serde::{Deserialize, Serialize};

use super::block::Block;
use super::codec::{BlockCodec, BlockKind};
use super::values::InternalValues;
use crate::base::ids::{FileId, Seq};
use crate::base::item::{Content, Item};
use crate::env::crypto::Keyring;

#[derive(Serialize, Deserialize)]
pub struct DeferredRead<'a> {
    pub keyring: Keyring,
    pub file: FileId,
    pub offset: u64,
    pub key: &'a [u8],
    /// The commit that is read.
    pub seq: Seq,
    /// A range tombstone hides the versions before this.
    pub deleted_before: Seq,
}

impl DeferredRead<'_> {
    /// A page of one answer, if the block settles the matter. All else, damage too, is left to
    /// the writer.
    pub fn answer(&self, wrapped: Vec<u8>) -> Option<Vec<u8>> {
        let codec = BlockCodec { file: self.file, cipher: self.keyring.cipher(self.file).ok()? };
        let (BlockKind::Data, block) = codec.open(self.offset, &wrapped.into())? else {
            return None;
        };
        let versions = Block::parse(&block).ok()?.get(self.key).ok()??;
        let version = InternalValues(&block[versions]).find(|version| version.seq <= self.seq)?;
        let mut page = Vec::with_capacity(version.item.len() + page::ENTRY_OVERHEAD);
        match Item::unpack(version.item).ok()?.filter(|_| version.seq >= self.deleted_before) {
            None => page::put_absent(&mut page),
            Some(Item { content: Content::Inline(value), expires_at_ms: None }) => {
                page::put_entry(&mut page, &[], value, version.seq.0, None);
            }
            Some(_) => return None,
        }
        Some(page)
    }
}
