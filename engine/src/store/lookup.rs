//! Finds the version of one key that a reader sees: in the memtables, the rows or the tables.

use ferrokv_protocol::Result;
use ferrokv_protocol::packing::{self, put_bytes};

use super::data::Data;
use crate::ids::{PartitionId, Seq};
use crate::item::{self, Version};
use crate::table::{Cached, KeyHash, Search, Unread, Versions, put_version};

/// Makes an answer of a block that is not read yet. Versions before the commit given are erased.
pub type Defer<'a, T> = &'a dyn Fn(Unread, Seq) -> Result<T>;

impl Data {
    /// Gives `answer` the newest version of `key` up to `seq`, if there is one. An erased key
    /// shows as a tombstone.
    #[inline]
    pub fn look_up<T>(
        &self,
        key: &[u8],
        seq: Seq,
        answer: impl FnOnce(Version<'_>, PartitionId) -> Result<Option<T>>,
        defer: Option<Defer<'_, T>>,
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
            // An expiry takes the clock and a large value another file, which a probe lacks.
            let defer =
                defer.filter(|_| !wants_row && table.expiring == 0 && table.values.is_empty());
            let search = self.files.search(tree.id, table, key, hash)?;
            let versions = match (search, defer) {
                (Search::Unread(block), Some(defer)) => return defer(block, erased).map(Some),
                (search, _) => search.finish(key)?,
            };
            let mut versions = Versions(versions.as_deref().unwrap_or_default());
            let Some(mut version) = versions.find(|version| version.seq <= seq) else { continue };
            if version.seq < erased {
                version.item = item::DELETED;
            }
            if wants_row {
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
