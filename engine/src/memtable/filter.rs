//! A Bloom filter of one word for each key, which spares most look-ups the search of a memtable.

use crate::base::key_hash::KeyHash;

/// With no words it knows nothing.
#[derive(Default)]
pub struct Filter(Vec<u64>);

impl Filter {
    /// The filter for a memtable of `size` bytes.
    pub fn new(size: u64) -> Self {
        Self(vec![0; (size / 1024) as usize])
    }

    #[inline]
    fn place(&self, hash: KeyHash) -> (usize, u64) {
        let bits =
            hash.probes(3).fold(0, |bits, (byte, bit)| bits | u64::from(bit) << (byte % 8 * 8));
        (hash.line(self.0.len()), bits)
    }

    #[inline]
    pub fn add(&mut self, hash: KeyHash) {
        let (index, bits) = self.place(hash);
        if let Some(word) = self.0.get_mut(index) {
            *word |= bits;
        }
    }

    #[inline]
    pub fn may_hold(&self, hash: KeyHash) -> bool {
        let (index, bits) = self.place(hash);
        self.0.get(index).is_none_or(|word| word & bits == bits)
    }
}
