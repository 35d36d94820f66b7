//! LIRS: entries whose last two uses lay close together are hot, and stay. The others pass through
//! a short queue, and turn hot if they are used again while the oldest hot entry is not.

use hashlink::{LinkedHashMap, LinkedHashSet};

use foldhash::fast::FixedState;

use super::policy::{Key, Policy};

/// One in this many entries is kept for the cold queue.
const COLD_SHARE: usize = 50;

#[derive(Default)]
pub struct Lirs {
    /// Recent uses, oldest first, with the slot of each key that is hot. The oldest is always hot.
    stack: LinkedHashMap<Key, Option<usize>, FixedState>,
    /// The cold entries in the cache, oldest first.
    cold: LinkedHashMap<Key, usize, FixedState>,
    /// The keys on the stack that have left the cache, oldest first.
    ghosts: LinkedHashSet<Key, FixedState>,
    hot: usize,
    /// How many entries the cache held when it was last full.
    room: usize,
}

impl Lirs {
    fn most_hot(&self) -> usize {
        self.room - self.room.div_ceil(COLD_SHARE)
    }

    fn make_hot(&mut self, slot: usize, key: Key) {
        self.stack.insert(key, Some(slot));
        self.hot += 1;
    }

    fn prune(&mut self) {
        while let Some((&key, None)) = self.stack.front() {
            self.stack.pop_front();
            self.ghosts.remove(&key);
        }
    }

    fn cool_oldest(&mut self) {
        self.prune();
        if let Some((key, Some(slot))) = self.stack.pop_front() {
            self.hot -= 1;
            self.cold.insert(key, slot);
        }
        self.prune();
    }
}

impl Policy for Lirs {
    fn admit(&mut self, slot: usize, key: Key) {
        self.room = self.room.max(self.hot + self.cold.len() + 1);
        if self.ghosts.remove(&key) || self.hot < self.most_hot() {
            self.make_hot(slot, key);
        } else {
            self.stack.insert(key, None);
            self.cold.insert(key, slot);
        }
    }

    fn touch(&mut self, slot: usize, key: Key) {
        match self.stack.to_back(&key) {
            Some(Some(_)) => self.prune(),
            Some(None) => {
                self.cold.remove(&key);
                self.make_hot(slot, key);
            }
            None => {
                self.stack.insert(key, None);
                self.cold.to_back(&key);
            }
        }
    }

    fn evict(&mut self) -> Option<usize> {
        self.room = self.hot + self.cold.len();
        while self.hot > self.most_hot() {
            self.cool_oldest();
        }
        let (key, slot) = self.cold.pop_front()?;
        if self.stack.contains_key(&key) {
            self.ghosts.insert(key);
        }
        while self.ghosts.len() > self.room
            && let Some(ghost) = self.ghosts.pop_front()
        {
            self.stack.remove(&ghost);
        }
        Some(slot)
    }

    fn remove(&mut self, dead: &[(usize, Key)]) {
        for (_, key) in dead {
            self.cold.remove(key);
            if let Some(Some(_)) = self.stack.remove(key) {
                self.hot -= 1;
            }
        }
        self.prune();
    }
}
