//! The entries of a cache, in numbered slots.

use std::cell::Cell;
use std::collections::HashMap;

use ferrokv_protocol::settings::CachePolicy;
use foldhash::fast::FixedState;

use super::policy::{Key, Policy};
use super::{clock, lirs, lru2};

/// The bytes that an entry costs beside its value, here and in the policy.
const OVERHEAD: usize = 160;

pub struct Cache<V> {
    slots_by_key: HashMap<Key, usize, FixedState>,
    slots: Vec<Slot<V>>,
    free: Vec<usize>,
    policy: Box<dyn Policy>,
    size: usize,
    counts: Counts,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
}

struct Slot<V> {
    key: Key,
    value: Option<V>,
    weight: usize,
}

impl<V> Cache<V> {
    pub fn new(policy: CachePolicy) -> Self {
        let policy: Box<dyn Policy> = match policy {
            CachePolicy::Lru2 => Box::<lru2::Lru2>::default(),
            CachePolicy::Lirs => Box::<lirs::Lirs>::default(),
            _ => Box::<clock::Clock>::default(),
        };
        Self {
            slots_by_key: HashMap::default(),
            slots: Vec::new(),
            free: Vec::new(),
            policy,
            size: 0,
            counts: Counts::default(),
        }
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn size(&self) -> usize {
        self.size
    }

    #[inline]
    pub fn get(&mut self, key: Key) -> Option<&V> {
        let Some(&slot) = self.slots_by_key.get(&key) else {
            self.counts.misses += 1;
            return None;
        };
        self.hit(slot, key)
    }

    /// Looks first in the `slot` where the caller found `key` the last time. It counts no misses.
    #[inline]
    pub fn get_near(&mut self, key: Key, slot: &Cell<usize>) -> Option<&V> {
        if self.slots.get(slot.get()).is_none_or(|entry| entry.key != key || entry.value.is_none())
        {
            slot.set(*self.slots_by_key.get(&key)?);
        }
        self.hit(slot.get(), key)
    }

    #[inline]
    fn hit(&mut self, slot: usize, key: Key) -> Option<&V> {
        self.counts.hits += 1;
        debug_assert_eq!(self.slots[slot].key, key);
        self.policy.touch(slot, key);
        self.slots[slot].value.as_ref()
    }

    /// Adds an entry within `capacity`, unless it would push out a good part of all others.
    pub fn insert(&mut self, key: Key, value: V, weight: usize, capacity: usize) {
        let weight = weight + OVERHEAD;
        if weight > capacity / 8 || self.slots_by_key.contains_key(&key) {
            return;
        }
        self.shrink_to(capacity - weight);
        let entry = Slot { key, value: Some(value), weight };
        let slot = self.free.pop().unwrap_or(self.slots.len());
        match self.slots.get_mut(slot) {
            Some(free) => *free = entry,
            None => self.slots.push(entry),
        }
        self.size += weight;
        self.slots_by_key.insert(key, slot);
        self.policy.admit(slot, key);
        debug_assert!(self.size <= capacity);
        debug_assert_eq!(self.slots_by_key.len() + self.free.len(), self.slots.len());
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        while self.size > capacity
            && let Some(slot) = self.policy.evict()
        {
            self.counts.evictions += 1;
            self.vacate(slot);
        }
        debug_assert!(self.size <= capacity, "the policy knows every entry");
    }

    /// Drops the entries that will never be asked for again.
    pub fn discard(&mut self, is_dead: impl Fn(Key) -> bool) {
        let entries = self.slots.iter().enumerate().filter(|(_, entry)| entry.value.is_some());
        let dead: Vec<_> = entries
            .map(|(slot, entry)| (slot, entry.key))
            .filter(|&(_, key)| is_dead(key))
            .collect();
        self.policy.remove(&dead);
        for (slot, _) in dead {
            self.vacate(slot);
        }
    }

    fn vacate(&mut self, slot: usize) {
        let entry = &mut self.slots[slot];
        debug_assert!(entry.value.is_some());
        entry.value = None;
        self.size -= entry.weight;
        self.slots_by_key.remove(&entry.key);
        self.free.push(slot);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: usize = 100 * (OVERHEAD + 40);

    fn read(cache: &mut Cache<u64>, offset: u64) -> bool {
        let found = cache.get((0, offset)).copied();
        assert!(found.is_none_or(|value| value == offset));
        if found.is_none() {
            cache.insert((0, offset), offset, 40, CAPACITY);
        }
        assert!(cache.size() <= CAPACITY);
        found.is_some()
    }

    #[test]
    fn every_policy_stays_within_its_capacity_and_counts_each_read() {
        for policy in [CachePolicy::Clock, CachePolicy::Lru2, CachePolicy::Lirs] {
            let (mut cache, mut random) = (Cache::new(policy), fastrand::Rng::with_seed(1));
            let hits = (0..50_000)
                .filter(|_| {
                    let reach = random.u64(1..500);
                    read(&mut cache, random.u64(0..reach))
                })
                .count() as u64;
            assert_eq!(
                cache.counts(),
                Counts { hits, misses: 50_000 - hits, evictions: 50_000 - hits - 100 }
            );
            assert!(hits > 10_000, "{policy:?} hit {hits} times");
            cache.shrink_to(0);
            assert_eq!(cache.size(), 0);
        }
    }

    #[test]
    fn discarded_entries_leave_all_their_room_to_others() {
        for policy in [CachePolicy::Clock, CachePolicy::Lru2, CachePolicy::Lirs] {
            let mut cache = Cache::new(policy);
            for generation in 0..50 {
                let offsets = generation * 100..generation * 100 + 90;
                offsets.clone().for_each(|offset| _ = read(&mut cache, offset));
                assert!(offsets.clone().all(|offset| read(&mut cache, offset)), "{policy:?}");
                cache.discard(|(_, offset)| offset < offsets.end - 5);
                assert_eq!(cache.size(), 5 * (OVERHEAD + 40));
            }
        }
    }

    #[test]
    fn a_scan_does_not_push_out_what_lru2_and_lirs_saw_twice() {
        for policy in [CachePolicy::Lru2, CachePolicy::Lirs] {
            let mut cache = Cache::new(policy);
            (0..50)
                .chain(0..50)
                .chain(1_000..2_000)
                .for_each(|offset| _ = read(&mut cache, offset));
            assert!((0..50).all(|offset| read(&mut cache, offset)), "{policy:?}");
        }
    }
}
