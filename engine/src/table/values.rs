//! All versions of a key lie in one entry of one block, so no table or block can part them.

use ferrokv_protocol::packing::{Reader, put_bytes, put_number};
use ferrokv_protocol::{Error, ErrorCode};

use crate::base::ids::Seq;
use crate::base::item::InternalValue;

#[inline]
pub fn put_internal_value(out: &mut Vec<u8>, version: InternalValue<'_>) {
    put_number(out, version.seq.0);
    put_bytes(out, version.item);
}

/// Packed versions, newest first.
pub struct InternalValues<'a>(pub &'a [u8]);

impl<'a> Iterator for InternalValues<'a> {
    type Item = InternalValue<'a>;

    /// What is malformed comes as an empty item, which no reader accepts.
    #[inline(always)]
    fn next(&mut self) -> Option<InternalValue<'a>> {
        if self.0.is_empty() {
            return None;
        }
        let mut reader = Reader(std::mem::take(&mut self.0));
        let Some((seq, item)) = reader.number().zip(reader.bytes()) else {
            return Some(InternalValue { seq: Seq::ZERO, item: &[] });
        };
        self.0 = reader.0;
        Some(InternalValue { seq: Seq(seq), item })
    }
}

/// Checksums have passed, and yet a table's keys do not rise.
#[cold]
pub fn out_of_order() -> Error {
    ErrorCode::Corrupt.because("the keys of a table are out of order")
}
