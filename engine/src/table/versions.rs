//! All versions of a key lie in one entry of one block, so no table or block can part them.

use ferrokv_protocol::packing::{Reader, put_bytes, put_number};

use crate::ids::Seq;
use crate::item::Version;

#[inline]
pub fn put_version(out: &mut Vec<u8>, version: Version<'_>) {
    put_number(out, version.seq.0);
    put_bytes(out, version.item);
}

/// Packed versions, newest first.
pub struct Versions<'a>(pub &'a [u8]);

impl<'a> Iterator for Versions<'a> {
    type Item = Version<'a>;

    /// What is malformed comes as an empty item, which no reader accepts.
    #[inline(always)]
    fn next(&mut self) -> Option<Version<'a>> {
        if self.0.is_empty() {
            return None;
        }
        let mut reader = Reader(std::mem::take(&mut self.0));
        let Some((seq, item)) = reader.number().zip(reader.bytes()) else {
            return Some(Version { seq: Seq::ZERO, item: &[] });
        };
        self.0 = reader.0;
        Some(Version { seq: Seq(seq), item })
    }
}
