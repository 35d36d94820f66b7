//! The hash of a key, for filters and caches.

/// A key's hash, computed once for all the filters that it meets.
#[derive(Clone, Copy, Debug)]
pub struct KeyHash(u64);

impl KeyHash {
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(key))
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    /// Its line in a filter that has so many.
    #[inline]
    pub fn line(self, lines: usize) -> usize {
        (((self.0 >> 32) * lines as u64) >> 32) as usize
    }

    /// Bits that do not decide the line.
    #[inline]
    pub fn tag(self) -> u16 {
        self.0 as u16
    }

    /// The byte and the bit of each probe within the line.
    #[inline]
    pub fn probes(self, count: u8) -> impl Iterator<Item = (usize, u8)> {
        let mut state = self.0 as u32;
        (0..count).map(move |_| {
            state = state.wrapping_mul(0x9e37_79b9);
            let bit = (state >> 23) as usize;
            (bit / 8, 1 << (bit % 8))
        })
    }
}
