//! The newest records of keys that were used lately, which spare hot keys the search of the index.

use std::cell::Cell;

use super::arena::Slot;
use crate::base::key_hash::KeyHash;

/// A key has one place, which any other may take from it. With no places it knows nothing.
#[derive(Default)]
pub struct HashIndex(Vec<Cell<Option<(u16, Slot)>>>);

impl HashIndex {
    /// The hash index for a memtable of `size` bytes.
    pub fn new(size: u64) -> Self {
        Self(vec![Cell::new(None); (size / 2048) as usize])
    }

    /// The newest record of some key with about this hash.
    #[inline]
    pub fn get(&self, hash: KeyHash) -> Option<Slot> {
        let (tag, slot) = self.0.get(hash.line(self.0.len()))?.get()?;
        (tag == hash.tag()).then_some(slot)
    }

    /// Must be called for each new record, since an older one of its key may stand in its place.
    #[inline]
    pub fn set(&self, hash: KeyHash, newest: Slot) {
        if let Some(place) = self.0.get(hash.line(self.0.len())) {
            place.set(Some((hash.tag(), newest)));
        }
    }
}
