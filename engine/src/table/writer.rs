//! Writes tables and value files.

use std::collections::BTreeMap;

use ferrokv_protocol::Result;
use ferrokv_protocol::packing::put_number;
use ferrokv_protocol::settings::Compression;
use serde::{Deserialize, Serialize};

use super::block::BlockBuilder;
use super::envelope::{Envelopes, Extent, Kind, codec_number};
use super::filter::{self, KeyHash};
use super::footer::put_footer;
use super::{TableMeta, ValueUse, Versions, out_of_order};
use crate::crypto::Keyring;
use crate::disk::OpenFile;
use crate::ids::{FileId, Seq};
use crate::item::{Content, Item, Pointer};
use crate::key::is_below;

const BLOCKS_PER_SECTION: usize = 64;
/// Entries between restart points. Indexes are searched most and weigh least.
const DATA_INTERVAL: usize = 8;
const INDEX_INTERVAL: usize = 4;
const ROOT_INTERVAL: usize = 1;
/// Files are written in whole multiples of this. Linux can then cache them in pages of that size,
/// which a read finds much sooner among many.
const WRITE_UNIT: usize = 256 << 10;
/// How many expiries are kept to estimate their median.
const EXPIRY_SAMPLE: usize = 256;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TableShape {
    pub block_size: usize,
    pub filter_bits: u32,
    pub codec: Compression,
}

/// A new file of pieces.
struct PieceWriter {
    file: OpenFile,
    envelopes: Envelopes,
    buffer: Vec<u8>,
    /// Where the buffer will go.
    written: u64,
}

impl PieceWriter {
    fn new(file: OpenFile, id: FileId, keyring: &Keyring) -> Result<Self> {
        let envelopes = Envelopes { file: id, cipher: keyring.cipher(id)? };
        Ok(Self { file, envelopes, buffer: Vec::new(), written: 0 })
    }

    fn size(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    fn push(&mut self, kind: Kind, codec: Compression, contents: &[u8]) -> Result<Extent> {
        let offset = self.size();
        self.envelopes.wrap(&mut self.buffer, offset, kind, codec, contents)?;
        let extent = Extent { offset, length: self.size() - offset };
        let whole = self.buffer.len() - self.buffer.len() % WRITE_UNIT;
        if whole > 0 {
            self.file.write(self.written, &self.buffer[..whole])?;
            self.written += whole as u64;
            self.buffer.drain(..whole);
        }
        Ok(extent)
    }

    /// Returns the size of the file, whose contents are then durable.
    fn finish(mut self, root: u64) -> Result<u64> {
        put_footer(&mut self.buffer, self.envelopes.file, root);
        self.file.write(self.written, &self.buffer)?;
        self.file.sync()?;
        self.file.check_in_place()?;
        Ok(self.size())
    }
}

pub struct ValueWriter(PieceWriter);

impl ValueWriter {
    pub fn new(file: OpenFile, id: FileId, keyring: &Keyring) -> Result<Self> {
        PieceWriter::new(file, id, keyring).map(Self)
    }

    pub fn size(&self) -> u64 {
        self.0.size()
    }

    pub fn push(&mut self, value: &[u8], codec: Compression) -> Result<Pointer> {
        let Extent { offset, length } = self.0.push(Kind::Value, codec, value)?;
        Ok(Pointer { file: self.0.envelopes.file, offset, length, size: value.len() as u64 })
    }

    pub fn finish(self) -> Result<ValueUse> {
        Ok(ValueUse { file: self.0.envelopes.file, bytes: self.0.finish(0)? })
    }
}

pub struct TableWriter {
    pieces: PieceWriter,
    shape: TableShape,
    meta: TableMeta,
    data: BlockBuilder,
    index: BlockBuilder,
    root: BlockBuilder,
    /// The keys of the section being written, and where its first block lies.
    hashes: Vec<KeyHash>,
    section_start: u64,
    /// The bytes that compression has saved.
    saved: u64,
    values: BTreeMap<FileId, u64>,
    expiries: ExpirySample,
    scratch: Vec<u8>,
}

impl TableWriter {
    pub fn new(
        file: OpenFile,
        id: FileId,
        keyring: &Keyring,
        shape: TableShape,
        settled: Seq,
    ) -> Result<Self> {
        let codec = codec_number(shape.codec).into();
        Ok(Self {
            pieces: PieceWriter::new(file, id, keyring)?,
            shape,
            meta: TableMeta { file: id, oldest: Seq::MAX, settled, codec, ..TableMeta::default() },
            data: BlockBuilder::new(DATA_INTERVAL),
            index: BlockBuilder::new(INDEX_INTERVAL),
            root: BlockBuilder::new(ROOT_INTERVAL),
            hashes: Vec::new(),
            section_start: 0,
            saved: 0,
            values: BTreeMap::new(),
            expiries: ExpirySample::default(),
            scratch: Vec::new(),
        })
    }

    pub fn size(&self) -> u64 {
        self.pieces.size() + self.data.size() as u64
    }

    pub fn last_key(&self) -> &[u8] {
        self.data.last_key()
    }

    /// Adds a key, above all before it, with its packed versions.
    #[inline]
    pub fn push(&mut self, key: &[u8], versions: &[u8]) -> Result<()> {
        if self.data.count() > 0
            && self.data.size() + key.len() + versions.len() > self.shape.block_size
        {
            self.finish_block()?;
        }
        if self.meta.entries == 0 {
            self.meta.first = key.to_vec();
        } else if !is_below(self.last_key(), key) {
            return Err(out_of_order());
        }
        self.data.push(key, versions);
        self.hashes.push(KeyHash::of(key));
        self.count(key, versions)
    }

    #[inline]
    fn count(&mut self, key: &[u8], versions: &[u8]) -> Result<()> {
        let meta = &mut self.meta;
        for (age, version) in Versions(versions).enumerate() {
            meta.entries += 1;
            meta.oldest = meta.oldest.min(version.seq);
            meta.newest = meta.newest.max(version.seq);
            let Some(item) = Item::unpack(version.item)? else {
                meta.tombstones += 1;
                continue;
            };
            let mut weight = (key.len() + version.item.len()) as u64;
            if let Content::Apart(pointer) = item.content {
                *self.values.entry(pointer.file).or_default() += pointer.length;
                weight += pointer.length;
            }
            meta.heaviest = meta.heaviest.max(weight);
            if age > 0 {
                meta.shadowed += weight;
            }
            if let Some(time) = item.expires_at_ms {
                meta.expiring += weight;
                self.expiries.offer(time);
            }
        }
        Ok(())
    }

    fn finish_block(&mut self) -> Result<()> {
        self.scratch.clear();
        self.data.finish(&mut self.scratch);
        let extent = self.pieces.push(Kind::Data, self.shape.codec, &self.scratch)?;
        self.saved += (self.scratch.len() as u64).saturating_sub(extent.length);
        self.scratch.clear();
        extent.pack(&mut self.scratch);
        self.index.push(self.data.last_key(), &self.scratch);
        if self.index.count() == BLOCKS_PER_SECTION {
            self.finish_section()?;
        }
        Ok(())
    }

    fn finish_section(&mut self) -> Result<()> {
        self.scratch.clear();
        self.index.finish(&mut self.scratch);
        let index_length = self.scratch.len() as u32;
        filter::build(&self.hashes, self.shape.filter_bits, &mut self.scratch);
        self.scratch.extend(index_length.to_le_bytes());
        let extent = self.pieces.push(Kind::Section, Compression::None, &self.scratch)?;
        self.scratch.clear();
        extent.pack(&mut self.scratch);
        put_number(&mut self.scratch, self.section_start);
        self.root.push(self.data.last_key(), &self.scratch);
        self.hashes.clear();
        self.section_start = extent.end();
        Ok(())
    }

    /// Ends a table that has at least one key, whose contents are then durable.
    pub fn finish(mut self) -> Result<TableMeta> {
        self.finish_block()?;
        if self.index.count() > 0 {
            self.finish_section()?;
        }
        self.scratch.clear();
        self.root.finish(&mut self.scratch);
        let root_offset = self.pieces.push(Kind::Root, Compression::None, &self.scratch)?.offset;
        let size = self.pieces.finish(root_offset)?;
        Ok(TableMeta {
            size,
            root_offset,
            last: self.data.last_key().to_vec(),
            uncompressed_size: size + self.saved,
            half_expired_ms: self.expiries.median(),
            values: self.values.into_iter().map(|(file, bytes)| ValueUse { file, bytes }).collect(),
            ..self.meta
        })
    }
}

/// Every so-manyth expiry of a table, thinned out as more come.
#[derive(Default)]
struct ExpirySample {
    times: Vec<u64>,
    seen: u64,
    thinnings: u32,
}

impl ExpirySample {
    fn offer(&mut self, time: u64) {
        if self.seen.trailing_zeros() >= self.thinnings {
            self.times.push(time);
        }
        self.seen += 1;
        if self.times.len() == EXPIRY_SAMPLE {
            self.times = self.times.iter().copied().step_by(2).collect();
            self.thinnings += 1;
        }
    }

    fn median(mut self) -> u64 {
        self.times.sort_unstable();
        self.times.get(self.times.len() / 2).copied().unwrap_or(0)
    }
}
