//! LRU-2: the entry whose last use but one is oldest leaves, and before it those used only once.

use std::collections::BTreeMap;

use hashlink::LinkedHashMap;

use foldhash::fast::FixedState;

use super::policy::{Key, Policy};

/// The times of the last use but one, which is 0 if there was none, and of the last.
type Uses = (u64, u64);

#[derive(Default)]
pub struct Lru2 {
    time: u64,
    uses: Vec<Uses>,
    queue: BTreeMap<Uses, (usize, Key)>,
    /// The last use of keys that have left, so that one which comes back counts as used twice.
    history: LinkedHashMap<Key, u64, FixedState>,
}

impl Lru2 {
    fn record(&mut self, slot: usize, key: Key, before: u64) {
        self.time += 1;
        self.uses[slot] = (before, self.time);
        self.queue.insert(self.uses[slot], (slot, key));
    }
}

impl Policy for Lru2 {
    fn admit(&mut self, slot: usize, key: Key) {
        self.uses.resize(self.uses.len().max(slot + 1), (0, 0));
        let before = self.history.remove(&key).unwrap_or(0);
        self.record(slot, key, before);
    }

    fn touch(&mut self, slot: usize, key: Key) {
        self.queue.remove(&self.uses[slot]);
        self.record(slot, key, self.uses[slot].1);
    }

    fn evict(&mut self) -> Option<usize> {
        let ((_, last), (slot, key)) = self.queue.pop_first()?;
        self.history.insert(key, last);
        while self.history.len() > self.queue.len() {
            self.history.pop_front();
        }
        Some(slot)
    }

    fn remove(&mut self, dead: &[(usize, Key)]) {
        for &(slot, _) in dead {
            self.queue.remove(&self.uses[slot]);
        }
    }
}
