//! The root of an open table, unpacked, since a look-up searches one in every run.

use std::cell::Cell;
use std::ops::Range;

use ferrokv_protocol::packing::Reader;

use super::block::{Block, Malformed};
use super::envelope::{Extent, Piece};
use crate::heads::Heads;
use crate::key::is_below;

#[derive(Default)]
pub struct Root {
    pub block: Piece,
    /// Where in the block the last key of each section lies.
    keys: Vec<Range<usize>>,
    heads: Heads,
    places: Vec<Place>,
}

/// Where a section is.
pub struct Place {
    pub extent: Extent,
    /// Where its first block lies.
    pub start: u64,
    /// Where the cache had it last.
    pub slot: Cell<usize>,
}

impl Place {
    pub fn unpack(entry: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(entry);
        let (extent, start) = Extent::unpack(&mut reader).zip(reader.number()).ok_or(Malformed)?;
        Ok(Self { extent, start, slot: Cell::new(0) })
    }
}

impl Root {
    pub fn unpack(block: Piece) -> Result<Self, Malformed> {
        let (mut keys, mut heads, mut places) = (Vec::new(), Heads::default(), Vec::new());
        Block::parse(&block)?.for_each_whole(|key, value| {
            keys.push(key);
            Place::unpack(&block[value]).map(|place| places.push(place))
        })?;
        heads.refresh(keys.len(), |rank| &block[keys[rank].clone()]);
        Ok(Self { block, keys, heads, places })
    }

    /// The section in which `key` would lie, unless it is above all keys.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<&Place> {
        let ties = self.heads.ties(key);
        let is_before = |last: &Range<usize>| is_below(&self.block[last.clone()], key);
        self.places.get(ties.start + self.keys[ties].partition_point(is_before))
    }
}
