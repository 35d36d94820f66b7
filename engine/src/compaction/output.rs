//! Turns keys with their versions into the tables and value files of one tree.

use std::rc::Rc;

use ferrokv_protocol::Result;

use super::job::{Destination, OutputRules};
use crate::base::ids::FileId;
use crate::base::item::{self, Content, InternalValue, Item, ValueRef};
use crate::env::layout;
use crate::env::{Folder, OpenFile, Platform};
use crate::table::{
    Caching, InternalValues, TableCache, TableMeta, TableWriter, ValueWriter, put_internal_value,
};
use crate::version::NewFiles;

pub struct Output {
    folder: Folder,
    platform: Rc<dyn Platform>,
    rules: Rc<OutputRules>,
    destination: Destination,
    table: Option<TableWriter>,
    values: Option<ValueWriter>,
    written: NewFiles,
    /// The files that go again unless the job succeeds.
    created: Vec<String>,
    versions: Vec<u8>,
    bytes_written: u64,
}

impl Output {
    pub fn new(
        folder: Folder,
        platform: Rc<dyn Platform>,
        rules: Rc<OutputRules>,
        destination: Destination,
    ) -> Self {
        Self {
            folder,
            platform,
            rules,
            destination,
            table: None,
            values: None,
            written: NewFiles::default(),
            created: Vec::new(),
            versions: Vec::new(),
            bytes_written: 0,
        }
    }

    pub fn bytes_written(&self) -> u64 {
        self.bytes_written
    }

    /// Whether the table or the value file being written is as large as it should get.
    pub fn is_full(&self) -> bool {
        let size = self.destination.table_size;
        self.table.as_ref().is_some_and(|table| table.size() >= size)
            || self.values.as_ref().is_some_and(|values| values.size() >= 4 * size)
    }

    /// Whether a table that is full had better take `rest` more bytes than leave them to a small one.
    pub fn has_room_for(&self, rest: u64) -> bool {
        let size = self.destination.table_size;
        self.table
            .as_ref()
            .is_some_and(|table| table.size() >= size && table.size() + rest <= size + size / 2)
    }

    /// Whether all keys of the current table lie below `key`.
    pub fn precedes(&self, key: &[u8]) -> bool {
        self.table.as_ref().is_none_or(|table| table.last_key() < key)
    }

    /// Whether `table` can join the output as it is.
    pub fn can_adopt(&self, table: &TableMeta) -> bool {
        let Destination { shape, table_size, .. } = &self.destination;
        table.consumed == 0
            && table.has_compression(shape.compression)
            && !table.is_small(*table_size)
    }

    pub fn adopt(&mut self, table: TableMeta) -> Result<()> {
        debug_assert!(self.can_adopt(&table) && self.precedes(&table.first));
        self.finish_files()?;
        self.written.tables.push(table);
        Ok(())
    }

    /// The same as [`add`](Self::add), but most keys have one plain version, and keep its bytes.
    #[inline]
    pub fn add_packed(&mut self, key: &[u8], packed: &[u8], tables: &TableCache) -> Result<usize> {
        let OutputRules { retention, large_value_size, .. } = &*self.rules;
        let mut versions = InternalValues(packed);
        if let (Some(writer), Some(only), []) = (&mut self.table, versions.next(), versions.0)
            && item::is_plain(only.item)
            && only.item.len() as u64 <= *large_value_size
            && retention.range_tombstones.covering(key).is_none()
        {
            return writer.push(key, packed).map(|()| key.len() + only.item.len());
        }
        self.add(key, InternalValues(packed), tables)
    }

    /// Adds what must be kept of `key`, whose versions come newest first. Returns the bytes handled.
    pub fn add<'a>(
        &mut self,
        key: &[u8],
        versions: impl Iterator<Item = InternalValue<'a>>,
        tables: &TableCache,
    ) -> Result<usize> {
        self.versions.clear();
        let (mut newer, mut needed, mut handled) = (None, 0, key.len());
        for InternalValue { seq, item: packed } in versions {
            handled += packed.len();
            let retention = &self.rules.retention;
            if !retention.is_seen(key, seq, newer.replace(seq)) {
                continue;
            }
            let is_purged = |item: &Item<'_>| {
                item.expires_at_ms.is_some_and(|time| retention.purge.allows(seq, time))
            };
            let Some(item) = Item::unpack(packed)?.filter(|item| !is_purged(item)) else {
                put_internal_value(&mut self.versions, InternalValue { seq, item: item::DELETED });
                if retention.may_conflict(key, seq)
                    || self.destination.older.iter().any(|span| span.contains(key))
                {
                    needed = self.versions.len();
                }
                continue;
            };
            match self.move_to_value_file(item, tables)? {
                Some(reference) => {
                    let mut packed = Vec::new();
                    Item { content: Content::Ref(reference), ..item }.pack(&mut packed);
                    put_internal_value(&mut self.versions, InternalValue { seq, item: &packed });
                    handled += reference.length as usize;
                }
                None => put_internal_value(&mut self.versions, InternalValue { seq, item: packed }),
            }
            needed = self.versions.len();
        }
        if needed > 0 {
            self.push(key, needed)?;
        }
        Ok(handled)
    }

    /// Writes the item's value to the value file, if it belongs there.
    #[inline]
    fn move_to_value_file(
        &mut self,
        item: Item<'_>,
        tables: &TableCache,
    ) -> Result<Option<ValueRef>> {
        match item.content {
            Content::Inline(value) if item.value_size() > self.rules.large_value_size => {
                self.push_value(value).map(Some)
            }
            Content::Ref(reference)
                if self
                    .destination
                    .value_files_to_rewrite
                    .binary_search(&reference.file)
                    .is_ok() =>
            {
                self.push_value(&tables.value(
                    self.destination.partition,
                    reference,
                    Caching::Bypass,
                )?)
                .map(Some)
            }
            _ => Ok(None),
        }
    }

    fn push_value(&mut self, value: &[u8]) -> Result<ValueRef> {
        let writer = match &mut self.values {
            Some(writer) => writer,
            None => {
                let (file, id) = self.create(layout::VALUES)?;
                self.values.insert(ValueWriter::new(file, id, &self.rules.keyring)?)
            }
        };
        writer.push(value, self.destination.value_compression)
    }

    #[inline]
    fn push(&mut self, key: &[u8], length: usize) -> Result<()> {
        let writer = match &mut self.table {
            Some(writer) => writer,
            None => {
                let (file, id) = self.create(layout::TABLE)?;
                let OutputRules { keyring, retention, .. } = &*self.rules;
                self.table.insert(TableWriter::new(
                    file,
                    id,
                    keyring,
                    self.destination.shape,
                    retention.settled,
                )?)
            }
        };
        writer.push(key, &self.versions[..length])
    }

    fn create(&mut self, extension: &str) -> Result<(OpenFile, FileId)> {
        let id = FileId { number: self.rules.number, identity: self.platform.random() };
        let path = layout::in_partition(self.destination.partition, id, extension);
        let file = self.folder.create(&path);
        self.created.push(path);
        Ok((file?, id))
    }

    /// Ends the table and the value file being written.
    pub fn finish_files(&mut self) -> Result<()> {
        if let Some(file) = self.values.take().map(ValueWriter::finish).transpose()? {
            self.bytes_written += file.bytes;
            self.written.value_files.push(file);
        }
        if let Some(table) = self.table.take().map(TableWriter::finish).transpose()? {
            self.bytes_written += table.size;
            self.written.tables.push(table);
        }
        Ok(())
    }

    /// Makes all files durable, so that a manifest may name them.
    pub fn finish(&mut self) -> Result<NewFiles> {
        self.finish_files()?;
        debug_assert!(self.table.is_none() && self.values.is_none());
        if !self.created.is_empty() {
            self.folder.sync_directory(&layout::partition(self.destination.partition))?;
        }
        Ok(std::mem::take(&mut self.written))
    }

    /// Removes what a failed job wrote. The next open removes whatever this cannot.
    pub fn discard(self) {
        drop((self.table, self.values));
        for path in &self.created {
            drop(self.folder.remove(path));
        }
    }
}
