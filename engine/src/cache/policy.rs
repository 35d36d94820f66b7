//! What every eviction policy does.

/// A file's identity and an offset in it.
pub type Key = (u64, u64);

/// Chooses what leaves the cache. It knows each entry by the number of its slot.
pub trait Policy {
    /// `key` has come into `slot`.
    fn admit(&mut self, slot: usize, key: Key);
    /// The entry in `slot` was used.
    fn touch(&mut self, slot: usize, key: Key);
    /// Chooses an entry to leave, if there is any.
    fn evict(&mut self) -> Option<usize>;
    /// Forgets the entries of `dead`, which have left the cache and will never be asked for again.
    fn remove(&mut self, dead: &[(usize, Key)]);
}
