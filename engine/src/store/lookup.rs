//! Finds the version of one key that a reader sees: in the memtables, the rows or the tables.

use ferrokv_protocol::Result;
use ferrokv_protocol::packing::{self, put_bytes};

use super::data::Data;
use crate::ids::{PartitionId, Seq};
use crate::item::{self, Version};
use crate::table::{Cached, ColdBlock, KeyHash, Search, Versions, put_version};

/// For a larger item, the search costs little beside the copy.
const LARGEST_ROW: usize = 4 << 10;

/// Makes an answer of a block that is not read yet. Versions before the commit given are erased.
pub type Refer<'a, T> = &'a dyn Fn(ColdBlock, Seq) -> Result<T>;

impl Data {
    /// Gives `answer` the newest version of `key` up to `seq`, if there is one. An erased key
    /// shows as a tombstone.
    #[inline]
    pub fn look_up<T>(
        &self,
        key: &[u8],
        seq: Seq,
        answer: impl FnOnce(Version<'_>, PartitionId) -> Result<Option<T>>,
        refer: Option<Refer<'_, T>>,
    ) -> Result<Option<T>> {
        self.lookups.update(|count| count + 1);
        let (hash, tree) = (KeyHash::of(key), self.manifest.tree_of_key(key));
        if let Some(version) =
            self.memtables().find_map(|memtable| memtable.get_hashed(key, hash, seq))
        {
            return answer(version, tree.id);
        }
        // A row is what the tables show to a reader who sees all that they hold.
        let row = if seq < self.manifest.flushed { Cached::Unwanted } else { self.files.row(hash) };
        if let Cached::Here(row) = &row
            && let Some(version) = unpack_row(row, key)
        {
            return answer(version, tree.id);
        }
        let wants_row = matches!(row, Cached::Wanted);
        let erased = self.manifest.erasures.latest(key, seq).unwrap_or_default();
        let tables = tree.runs.iter().filter_map(|run| run.table_for(key));
        for table in tables.filter(|table| table.newest >= erased) {
            let refer = refer.filter(|_| !wants_row && table.suits_referrals());
            let search = self.files.search(tree.id, table, key, hash)?;
            let versions = match (search, refer) {
                (Search::Cold(block), Some(refer)) => return refer(block, erased).map(Some),
                (search, _) => search.finish(key)?,
            };
            let mut versions = Versions(versions.as_deref().unwrap_or_default());
            let Some(mut version) = versions.find(|version| version.seq <= seq) else { continue };
            if version.seq < erased {
                version.item = item::DELETED;
            }
            if wants_row && version.item.len() <= LARGEST_ROW {
                self.files.keep_row(hash, pack_row(key, version));
            }
            return answer(version, tree.id);
        }
        Ok(None)
    }
}

fn pack_row(key: &[u8], version: Version<'_>) -> Vec<u8> {
    let mut row = Vec::with_capacity(key.len() + version.item.len() + 16);
    put_bytes(&mut row, key);
    put_version(&mut row, version);
    row
}

/// The version in `row`, unless that belongs to another key with the same hash.
#[inline]
fn unpack_row<'a>(row: &'a [u8], key: &[u8]) -> Option<Version<'a>> {
    let mut reader = packing::Reader(row);
    reader.bytes().filter(|own| crate::key::compare(own, key).is_eq())?;
    Versions(reader.0).next()
}
