//! What one version of a key holds, packed alike in the log, the memtable and the tables.

use ferrokv_protocol::packing::{Reader, put_number};
use ferrokv_protocol::{ErrorCode, Result};

use super::ids::{FileId, Seq};

const TOMBSTONE: u8 = 0;
const INLINE: u8 = 1;
const REF: u8 = 2;
/// Set beside the kind if an expiry follows.
const EXPIRES: u8 = 4;

/// The packed item of a deleted key.
pub const DELETED: &[u8] = &[TOMBSTONE];

/// What a key holds as of one commit.
#[derive(Clone, Copy, Debug)]
pub struct InternalValue<'a> {
    pub seq: Seq,
    /// A packed [`Item`].
    pub item: &'a [u8],
}

/// A value and its expiry.
#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    pub content: Content<'a>,
    pub expires_at_ms: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    /// A packed value.
    Inline(&'a [u8]),
    Ref(ValueRef),
}

/// Where in a value file a large value lies.
#[derive(Clone, Copy, Debug)]
pub struct ValueRef {
    pub file: FileId,
    pub offset: u64,
    /// On disk.
    pub length: u64,
    /// Of the packed value.
    pub size: u64,
}

impl<'a> Item<'a> {
    /// Unpacks an item, or with `None` a tombstone.
    #[inline(always)]
    pub fn unpack(packed: &'a [u8]) -> Result<Option<Self>> {
        match packed {
            [INLINE, value @ ..] => {
                Ok(Some(Self { content: Content::Inline(value), expires_at_ms: None }))
            }
            [TOMBSTONE] => Ok(None),
            _ => Self::unpack_rare(Reader(packed)).map(Some).ok_or_else(malformed),
        }
    }

    fn unpack_rare(mut reader: Reader<'a>) -> Option<Self> {
        let kind = reader.byte()?;
        let expires_at_ms = if kind & EXPIRES == 0 { None } else { Some(reader.number()?) };
        let content = match kind & !EXPIRES {
            INLINE => Content::Inline(reader.0),
            REF => Content::Ref(ValueRef {
                file: FileId {
                    number: reader.number()?,
                    identity: u64::from_le_bytes(reader.array()?),
                },
                offset: reader.number()?,
                length: reader.number()?,
                size: reader.number()?,
            }),
            _ => return None,
        };
        Some(Self { content, expires_at_ms })
    }

    #[inline]
    pub fn pack(&self, out: &mut Vec<u8>) {
        let kind = if let Content::Inline(_) = self.content { INLINE } else { REF };
        out.push(kind | self.expires_at_ms.map_or(0, |_| EXPIRES));
        if let Some(time) = self.expires_at_ms {
            put_number(out, time);
        }
        match self.content {
            Content::Inline(value) => out.extend_from_slice(value),
            Content::Ref(reference) => {
                put_number(out, reference.file.number);
                out.extend_from_slice(&reference.file.identity.to_le_bytes());
                for number in [reference.offset, reference.length, reference.size] {
                    put_number(out, number);
                }
            }
        }
    }

    pub fn bytes_in_value_file(&self) -> u64 {
        match self.content {
            Content::Inline(_) => 0,
            Content::Ref(reference) => reference.length,
        }
    }

    /// The bytes of the value as its owner counts them, without the type byte.
    pub fn value_size(&self) -> u64 {
        match self.content {
            Content::Inline(value) => value.len() as u64,
            Content::Ref(reference) => reference.size,
        }
        .saturating_sub(1)
    }
}

#[inline]
pub fn is_tombstone(packed: &[u8]) -> bool {
    matches!(packed, [TOMBSTONE])
}

/// Whether it is a value that is held inline and never expires.
#[inline]
pub fn is_plain(packed: &[u8]) -> bool {
    matches!(packed, [INLINE, ..])
}

#[cold]
fn malformed() -> ferrokv_protocol::Error {
    ErrorCode::Corrupt.because("a stored entry is malformed")
}
