//! Remembers recent misses, so that what is asked for only once need not push anything out.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::policy::Key;

/// A short hash of the last key that fell on each place.
pub struct Doorkeeper(Vec<u16>);

impl Doorkeeper {
    /// One that remembers about the last `misses`.
    pub fn new(misses: usize) -> Self {
        Self(vec![0; misses.max(1)])
    }

    /// Notes a miss, and returns whether the same key missed a short while ago.
    #[inline]
    pub fn knock(&mut self, key: Key) -> bool {
        let hash = FixedState::default().hash_one(key);
        let place = ((u64::from(hash as u32) * self.0.len() as u64) >> 32) as usize;
        let tag = (hash as u16) | 1;
        std::mem::replace(&mut self.0[place], tag) == tag
    }
}
