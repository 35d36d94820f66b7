//! The open tables and value files of one instance, and the cache of their blocks.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;
use ferrokv_protocol::settings::CachePolicy;
use ferrokv_protocol::stats::Stats;
use hashlink::LinkedHashMap;

use super::TableMeta;
use super::caches::{Cached, Caches};
use super::envelope::{Extent, Kind, Piece};
use super::filter::KeyHash;
use super::readahead::Readahead;
use super::reader::PieceReader;
use super::root::{Place, Root};
use super::search::{ColdBlock, Search, versions_in};
use super::section::Section;
use crate::cache::FixedState;
use crate::crypto::Keyring;
use crate::disk::Folder;
use crate::ids::{FileId, PartitionId};
use crate::item::Pointer;
use crate::key::is_below;
use crate::layout;

pub struct Files {
    folder: Folder,
    keyring: Keyring,
    /// The least recently used comes first.
    open: RefCell<LinkedHashMap<FileId, Rc<Opened>, FixedState>>,
    most_open: usize,
    caches: RefCell<Caches>,
    readahead: RefCell<Readahead>,
    filter_checks: Cell<u64>,
    blocks_searched: Cell<u64>,
    unreadable: Cell<Option<FileId>>,
}

pub struct Opened {
    pub reader: PieceReader,
    /// Empty for a value file.
    pub root: Root,
}

impl Files {
    pub fn new(
        folder: Folder,
        keyring: Keyring,
        most_open: usize,
        cache_size: u64,
        readahead: u64,
        policy: CachePolicy,
    ) -> Self {
        Self {
            folder,
            keyring,
            open: RefCell::default(),
            most_open,
            caches: RefCell::new(Caches::new(cache_size as usize, policy)),
            readahead: RefCell::new(Readahead::new(readahead)),
            filter_checks: Cell::new(0),
            blocks_searched: Cell::new(0),
            unreadable: Cell::new(None),
        }
    }

    #[inline]
    fn opened(&self, file: FileId, open: impl FnOnce() -> Result<Opened>) -> Result<Rc<Opened>> {
        let mut files = self.open.borrow_mut();
        if let Some(opened) = files.to_back(&file) {
            return Ok(opened.clone());
        }
        if files.len() >= self.most_open {
            files.pop_front();
        }
        let opened = Rc::new(open()?);
        files.insert(file, opened.clone());
        Ok(opened)
    }

    fn reader(&self, partition: PartitionId, file: FileId, extension: &str) -> Result<PieceReader> {
        PieceReader::open(
            &self.folder,
            &layout::in_partition(partition, file, extension),
            file,
            &self.keyring,
        )
    }

    #[inline]
    pub(super) fn table(&self, partition: PartitionId, table: &TableMeta) -> Result<Rc<Opened>> {
        self.opened(table.file, || {
            let reader = self.reader(partition, table.file, layout::TABLE)?;
            reader.check_format(table.size)?;
            Ok(Opened { root: reader.root(table)?, reader })
        })
    }

    #[inline]
    pub(super) fn with_section<T>(
        &self,
        table: &Opened,
        place: &Place,
        read: impl FnOnce(&Section) -> T,
    ) -> Result<T> {
        let key = (table.reader.id().identity, place.extent.offset);
        let mut caches = self.caches.borrow_mut();
        if let Some(section) = caches.section(key, &place.slot) {
            return Ok(read(section));
        }
        let section = table.reader.section(place)?;
        let read = read(&section);
        caches.keep_section(key, section);
        Ok(read)
    }

    /// A piece that the cache has or wants.
    #[inline]
    fn cached(&self, file: &PieceReader, extent: Extent, kind: Kind) -> Result<Option<Piece>> {
        let (key, mut caches) = ((file.id().identity, extent.offset), self.caches.borrow_mut());
        Ok(match caches.block(key, extent.length) {
            Cached::Here(block) => Some(block),
            Cached::Wanted => {
                Some(file.read(extent, kind).inspect(|block| caches.keep_block(key, block))?)
            }
            Cached::Unwanted => None,
        })
    }

    /// Reads a piece by way of the cache.
    fn read(&self, file: &PieceReader, extent: Extent, kind: Kind) -> Result<Piece> {
        self.cached(file, extent, kind)?.map_or_else(|| file.read(extent, kind), Ok)
    }

    /// Reads a block for a cursor. The one that a seek lands on is worth caching; the rest are not.
    pub(super) fn block(
        &self,
        table: &Opened,
        extent: Extent,
        order: Order,
        sought: bool,
    ) -> Result<Piece> {
        let (reader, mut readahead) = (&table.reader, self.readahead.borrow_mut());
        let wrapped = match readahead.find(reader.id(), extent) {
            Some(wrapped) => wrapped,
            None if sought => return self.read(reader, extent, Kind::Data),
            None => match readahead.read(reader, extent, order) {
                Ok(wrapped) => wrapped,
                // A bad sector further on must not cost this block.
                Err(_) => return reader.read(extent, Kind::Data),
            },
        };
        reader.unwrap(extent, Kind::Data, &wrapped).inspect_err(|_| readahead.discard(reader.id()))
    }

    #[inline]
    pub fn row(&self, hash: KeyHash) -> Cached {
        self.caches.borrow_mut().row(hash)
    }

    pub fn keep_row(&self, hash: KeyHash, row: Vec<u8>) {
        self.caches.borrow_mut().keep_row(hash, row.into());
    }

    #[inline]
    pub fn search(
        &self,
        partition: PartitionId,
        table: &TableMeta,
        key: &[u8],
        hash: KeyHash,
    ) -> Result<Search> {
        let opened = self.table(partition, table)?;
        let Some(extent) = self.locate(&opened, key, Some(hash))? else {
            return Ok(Search::Done(None));
        };
        self.blocks_searched.update(|count| count + 1);
        Ok(match self.cached(&opened.reader, extent, Kind::Data)? {
            Some(block) => Search::Done(versions_in(&block, key, &opened.reader, extent)?),
            None => Search::Cold(ColdBlock { table: opened, extent }),
        })
    }

    /// The block in which `key` would lie, unless it is above all keys or the filter rules it out.
    #[inline]
    fn locate(&self, opened: &Opened, key: &[u8], hash: Option<KeyHash>) -> Result<Option<Extent>> {
        let Some(place) = opened.root.find(key) else { return Ok(None) };
        self.with_section(opened, place, |section| {
            self.filter_checks.update(|count| count + u64::from(hash.is_some()));
            if hash.is_some_and(|hash| !section.filter.may_hold(hash)) {
                return Ok(None);
            }
            let damaged = || opened.reader.file.damaged(place.extent.offset);
            section.block_for(key).map(Some).ok_or_else(damaged)
        })?
    }

    /// About how many bytes of the table lie below `key`.
    pub fn offset_of(&self, partition: PartitionId, table: &TableMeta, key: &[u8]) -> Result<u64> {
        if !is_below(&table.first, key) {
            return Ok(table.consumed);
        }
        if is_below(&table.last, key) {
            return Ok(table.size);
        }
        let extent = self.locate(&*self.table(partition, table)?, key, None)?;
        Ok(extent.map_or(table.size, |extent| extent.offset))
    }

    /// Reads a large value, and with `keep` leaves it in the cache.
    pub fn value(&self, partition: PartitionId, pointer: Pointer, keep: bool) -> Result<Piece> {
        self.read_value(partition, pointer, keep)
            .inspect_err(|_| self.note_unreadable(pointer.file))
    }

    fn read_value(&self, partition: PartitionId, pointer: Pointer, keep: bool) -> Result<Piece> {
        let opened = self.opened(pointer.file, || {
            let reader = self.reader(partition, pointer.file, layout::VALUES)?;
            reader.check_format(reader.file.size()?)?;
            Ok(Opened { reader, root: Root::default() })
        })?;
        let extent = Extent { offset: pointer.offset, length: pointer.length };
        match keep {
            true => self.read(&opened.reader, extent, Kind::Value),
            false => opened.reader.read(extent, Kind::Value),
        }
    }

    #[cold]
    pub(super) fn note_unreadable(&self, file: FileId) {
        self.unreadable.set(Some(file));
    }

    pub fn check_device(&self) -> Result<()> {
        self.folder.list(layout::ROOT).map(drop)
    }

    /// The last file in which a cursor or the read of a large value failed.
    pub fn unreadable(&self) -> Option<FileId> {
        self.unreadable.get()
    }

    /// Notes that the tables have changed, and lets go of the `files` that are no longer live. An
    /// open one would keep its room on the disk.
    pub fn forget(&self, files: &[FileId]) {
        for file in files {
            self.open.borrow_mut().remove(file);
            self.readahead.borrow_mut().discard(*file);
        }
        self.caches.borrow_mut().forget(files);
    }

    pub fn report(&self, stats: &mut Stats) {
        self.caches.borrow().report(stats);
        (stats.filter_checks, stats.blocks_searched) =
            (self.filter_checks.get(), self.blocks_searched.get());
        stats.filter_hits = stats.filter_checks - stats.blocks_searched;
    }
}
