//! What surrounds each block of a table or value file: compression, encryption and a checksum.

use std::ops::{Deref, Range};
use std::rc::Rc;

use ferrokv_protocol::Result;
use ferrokv_protocol::packing::{Reader, put_number};
use ferrokv_protocol::settings::Compression;

use crate::base::checksum::{agree, xxh3};
use crate::base::compression::{compress, compression_number, decompress};
use crate::base::ids::FileId;
use crate::env::crypto::FileCipher;

/// The length before a block, and the checksum behind it.
pub const HEADER: usize = 4;
const TRAILER: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockKind {
    Data = 0,
    IndexPartition = 1,
    TopIndex = 2,
    Value = 3,
}

/// Where a block lies in its file, with its envelope.
#[derive(Clone, Copy, Debug)]
pub struct BlockHandle {
    pub offset: u64,
    pub length: u64,
}

impl BlockHandle {
    pub fn end(self) -> u64 {
        self.offset.saturating_add(self.length)
    }

    pub fn pack(self, out: &mut Vec<u8>) {
        put_number(out, self.offset);
        put_number(out, self.length);
    }

    #[inline]
    pub fn unpack(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self { offset: reader.number()?, length: reader.number()? })
    }

    /// The handle of the block at `offset`, from its first bytes.
    pub fn announced(offset: u64, header: &[u8]) -> Option<Self> {
        let length = u64::from(u32::from_le_bytes(*header.first_chunk()?));
        Some(Self { offset, length: length + (HEADER + TRAILER) as u64 })
    }
}

/// Bytes that may share their buffer with others.
#[derive(Clone)]
pub struct BlockBytes {
    buffer: Rc<Vec<u8>>,
    range: Range<usize>,
}

impl BlockBytes {
    /// The part of this block in `range`, as far as it has it.
    #[inline]
    pub fn slice(&self, range: Range<usize>) -> Self {
        let within = |offset: usize| self.range.start + offset.min(self.range.len());
        Self {
            buffer: self.buffer.clone(),
            range: within(range.start)..within(range.end.max(range.start)),
        }
    }

    /// The bytes of memory that it keeps alive.
    pub fn weight(&self) -> usize {
        self.buffer.capacity()
    }
}

impl Default for BlockBytes {
    /// Each cursor starts with two of these, so they share one buffer.
    fn default() -> Self {
        thread_local! {
            static EMPTY: BlockBytes = Vec::new().into();
        }
        EMPTY.with(Self::clone)
    }
}

impl From<Vec<u8>> for BlockBytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len(), buffer: Rc::new(bytes) }
    }
}

impl Deref for BlockBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

/// Wraps and opens the blocks of one file. A block opens only at the place it was made for.
pub struct BlockCodec {
    pub file: FileId,
    pub cipher: Option<FileCipher>,
}

impl BlockCodec {
    /// Appends to `out` the block that will lie at `offset`.
    pub fn wrap(
        &self,
        out: &mut Vec<u8>,
        offset: u64,
        kind: BlockKind,
        compression: Compression,
        contents: &[u8],
    ) -> Result<()> {
        let compressed = compress(compression, contents);
        let (compression, contents) = match &compressed {
            Some(compressed) => (compression, compressed.as_slice()),
            None => (Compression::None, contents),
        };
        // Otherwise the last few bytes would double a buffer that a large value has just filled.
        out.reserve(HEADER + contents.len() + 1 + FileCipher::OVERHEAD as usize + TRAILER);
        let start = out.len();
        out.extend_from_slice(&[0; HEADER]);
        out.extend_from_slice(contents);
        out.push(compression_number(compression) << 4 | kind as u8);
        if let Some(cipher) = &self.cipher {
            let sealed = cipher.encrypt(offset, &out[start + HEADER..])?;
            out.truncate(start + HEADER);
            out.extend_from_slice(&sealed);
        }
        let length = (out.len() - start - HEADER) as u32;
        out[start..start + HEADER].copy_from_slice(&length.to_le_bytes());
        out.extend(xxh3(&out[start..], self.file.identity ^ offset));
        Ok(())
    }

    /// Opens the block that was read at `offset`, unless it is damaged.
    #[inline]
    pub fn open(&self, offset: u64, wrapped: &BlockBytes) -> Option<(BlockKind, BlockBytes)> {
        let (checked, stored) = wrapped.split_last_chunk::<TRAILER>()?;
        if !agree(*stored, xxh3(checked, self.file.identity ^ offset)) {
            return None;
        }
        let mut body = wrapped.slice(HEADER..checked.len());
        if let Some(cipher) = &self.cipher {
            body = cipher.decrypt(offset, &body)?.into();
        }
        let (tag, contents) = body.split_last()?;
        let kind =
            *[BlockKind::Data, BlockKind::IndexPartition, BlockKind::TopIndex, BlockKind::Value]
                .get(usize::from(tag & 0xf))?;
        match tag >> 4 {
            0 => Some((kind, body.slice(0..contents.len()))),
            compression => Some((kind, decompress(compression, contents)?.into())),
        }
    }
}
