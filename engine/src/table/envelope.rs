//! What surrounds each piece of a table or value file: compression, encryption and a checksum.

use std::io::Read;
use std::ops::{Deref, Range};
use std::rc::Rc;

use ferrokv_protocol::Result;
use ferrokv_protocol::packing::{Reader, put_number};
use ferrokv_protocol::settings::Compression;

use crate::checksum::{agree, xxh3};
use crate::crypto::FileCipher;
use crate::ids::FileId;

/// The length before a piece, and the checksum behind it.
pub const HEADER: usize = 4;
const TRAILER: usize = 8;

/// A smaller piece is not worth compressing.
const SMALLEST_COMPRESSED: usize = 512;
/// A larger piece is stored raw, so that a reader can bound what it unpacks.
const LARGEST_COMPRESSED: usize = 64 << 20;
/// LZ4 cannot shrink anything by more than this.
const LZ4_BEST_RATIO: usize = 256;
const ZSTD_LARGEST_WINDOW: u64 = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Data = 0,
    Section = 1,
    Root = 2,
    Value = 3,
}

/// Where a piece lies in its file, with its envelope.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub offset: u64,
    pub length: u64,
}

impl Extent {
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

    /// The extent of the piece at `offset`, from its first bytes.
    pub fn announced(offset: u64, header: &[u8]) -> Option<Self> {
        let length = u64::from(u32::from_le_bytes(*header.first_chunk()?));
        Some(Self { offset, length: length + (HEADER + TRAILER) as u64 })
    }
}

/// Bytes that may share their buffer with others.
#[derive(Clone, Default)]
pub struct Piece {
    buffer: Rc<Vec<u8>>,
    range: Range<usize>,
}

impl Piece {
    /// The part of this piece in `range`, as far as it has it.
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

impl From<Vec<u8>> for Piece {
    fn from(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len(), buffer: Rc::new(bytes) }
    }
}

impl Deref for Piece {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

/// The number under which a codec is stored.
pub fn codec_number(codec: Compression) -> u8 {
    match codec {
        Compression::Lz4 => 1,
        Compression::Zstd => 2,
        _ => 0,
    }
}

/// Wraps and opens the pieces of one file. A piece opens only at the place it was made for.
pub struct Envelopes {
    pub file: FileId,
    pub cipher: Option<FileCipher>,
}

impl Envelopes {
    /// Appends to `out` the piece that will lie at `offset`.
    pub fn wrap(
        &self,
        out: &mut Vec<u8>,
        offset: u64,
        kind: Kind,
        codec: Compression,
        contents: &[u8],
    ) -> Result<()> {
        let start = out.len();
        out.extend_from_slice(&[0; HEADER]);
        let codec = match compress(codec, contents) {
            Some(compressed) => {
                put_number(out, contents.len() as u64);
                out.extend_from_slice(&compressed);
                codec
            }
            None => {
                out.extend_from_slice(contents);
                Compression::None
            }
        };
        out.push(codec_number(codec) << 4 | kind as u8);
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

    /// Opens the piece that was read at `offset`, unless it is damaged.
    #[inline]
    pub fn open(&self, offset: u64, wrapped: &Piece) -> Option<(Kind, Piece)> {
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
            *[Kind::Data, Kind::Section, Kind::Root, Kind::Value].get(usize::from(tag & 0xf))?;
        match tag >> 4 {
            0 => Some((kind, body.slice(0..contents.len()))),
            codec => Some((kind, decompress(codec, contents)?.into())),
        }
    }
}

/// Gives `None` unless compression saves a tenth.
fn compress(codec: Compression, contents: &[u8]) -> Option<Vec<u8>> {
    let compressed = match codec {
        _ if !(SMALLEST_COMPRESSED..=LARGEST_COMPRESSED).contains(&contents.len()) => return None,
        Compression::Lz4 => lz4_flex::block::compress(contents),
        Compression::Zstd => {
            ruzstd::encoding::compress_to_vec(contents, ruzstd::encoding::CompressionLevel::Fastest)
        }
        _ => return None,
    };
    (compressed.len() <= contents.len() - contents.len().div_ceil(10)).then_some(compressed)
}

fn decompress(codec: u8, packed: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader(packed);
    let length = reader.length().filter(|&length| length <= LARGEST_COMPRESSED)?;
    let contents = match codec {
        1 if length / LZ4_BEST_RATIO <= packed.len() => {
            lz4_flex::block::decompress(reader.0, length).ok()?
        }
        2 => {
            let mut frames = ruzstd::decoding::FrameDecoder::new();
            frames.set_max_window_size(ZSTD_LARGEST_WINDOW);
            let decoder =
                ruzstd::decoding::StreamingDecoder::new_with_decoder(reader.0, frames).ok()?;
            let mut contents =
                Vec::with_capacity(length.min(packed.len().saturating_mul(LZ4_BEST_RATIO)));
            decoder.take(length as u64).read_to_end(&mut contents).ok()?;
            contents
        }
        _ => return None,
    };
    (contents.len() == length).then_some(contents)
}
