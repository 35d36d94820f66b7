//! The end of a look-up as a value: the search of one block that the cache does not want.
//!
//! The host reads the block and has another instance search it, so neither the disk nor the
//! checksum holds up the instance that serves everyone.

use ferrokv_protocol::page;
use serde::{Deserialize, Serialize};

use super::Versions;
use super::block::Block;
use super::envelope::{Envelopes, Kind};
use crate::crypto::Keyring;
use crate::ids::{FileId, Seq};
use crate::item::{Content, Item};

#[derive(Serialize, Deserialize)]
pub struct Referral<'a> {
    pub keyring: Keyring,
    pub file: FileId,
    pub offset: u64,
    pub key: &'a [u8],
    /// The commit that is read.
    pub seq: Seq,
    /// Versions before this are erased.
    pub erased: Seq,
}

impl Referral<'_> {
    /// A page of one answer, if the block settles the matter. All else, damage too, is left to
    /// the serving instance.
    pub fn answer(&self, wrapped: Vec<u8>) -> Option<Vec<u8>> {
        let envelopes = Envelopes { file: self.file, cipher: self.keyring.cipher(self.file).ok()? };
        let (Kind::Data, block) = envelopes.open(self.offset, &wrapped.into())? else {
            return None;
        };
        let versions = Block::parse(&block).ok()?.get(self.key).ok()??;
        let version = Versions(&block[versions]).find(|version| version.seq <= self.seq)?;
        let mut page = Vec::with_capacity(version.item.len() + page::ENTRY_OVERHEAD);
        match Item::unpack(version.item).ok()?.filter(|_| version.seq >= self.erased) {
            None => page::put_absent(&mut page),
            Some(Item { content: Content::Inline(value), expires_at_ms: None }) => {
                page::put_entry(&mut page, &[], value, version.seq.0, None);
            }
            Some(_) => return None,
        }
        Some(page)
    }
}
