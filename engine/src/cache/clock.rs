//! Clock: a hand goes round, and takes the first entry that was not used since it last passed.

use std::collections::VecDeque;

use super::policy::{Key, Policy};

#[derive(Default)]
pub struct Clock {
    /// The slots, starting at the hand.
    ring: VecDeque<usize>,
    used: Vec<bool>,
}

impl Policy for Clock {
    fn admit(&mut self, slot: usize, _: Key) {
        self.used.resize(self.used.len().max(slot + 1), false);
        self.ring.push_back(slot);
    }

    fn touch(&mut self, slot: usize, _: Key) {
        self.used[slot] = true;
    }

    fn evict(&mut self) -> Option<usize> {
        loop {
            let slot = self.ring.pop_front()?;
            if !std::mem::take(&mut self.used[slot]) {
                return Some(slot);
            }
            self.ring.push_back(slot);
        }
    }

    fn remove(&mut self, dead: &[(usize, Key)]) {
        let mut is_dead = vec![false; self.used.len()];
        for &(slot, _) in dead {
            is_dead[slot] = true;
            self.used[slot] = false;
        }
        self.ring.retain(|&slot| !is_dead[slot]);
    }
}
