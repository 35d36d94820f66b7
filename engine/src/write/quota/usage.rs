//! Bytes and buckets, with when the bytes stop counting.

use std::collections::BTreeMap;

use crate::base::item::Item;

/// How many times of expiry are kept track of. Keys that expire later count until the next recount.
const MOST_EXPIRIES: usize = 16_384;

/// A bound on what some keys take, or what a commit adds to that, which may be negative.
#[derive(Clone, Default)]
pub struct Usage {
    bytes: i64,
    expiring: BTreeMap<u64, i64>,
    /// From this time on, `bytes` may be too high. `expiring` ends before it.
    loose_from_ms: Option<u64>,
    /// The time up to which expired keys have been taken off.
    now_ms: u64,
    /// Those that hold a key, under a pattern.
    pub buckets: u64,
    /// Whether keys have gone, and perhaps a bucket with them.
    pub may_have_fewer_buckets: bool,
}

impl Usage {
    pub fn none_at(now_ms: u64) -> Self {
        Self { now_ms, ..Self::default() }
    }

    /// Figures of which all that is known is that they are not too low.
    pub fn at_most(bytes: u64, buckets: u64, now_ms: u64) -> Self {
        let bytes = bytes.try_into().unwrap_or(i64::MAX);
        let mut usage = Self { bytes, buckets, ..Self::none_at(now_ms) };
        usage.loosen();
        usage
    }

    pub fn bytes(&self) -> i64 {
        self.bytes
    }

    /// What a commit will have freed once the keys that it stores have expired, if that is known.
    pub fn most_freed(&self) -> Option<u64> {
        let stored: i64 = self.expiring.values().filter(|&&bytes| bytes > 0).sum();
        self.loose_from_ms.is_none().then(|| (self.bytes - stored).min(0).unsigned_abs())
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn are_bytes_exact(&self) -> bool {
        self.loose_from_ms.is_none_or(|loose| self.now_ms < loose)
    }

    /// Whether they are not exact, or it has used up half of the expiries that it knows.
    pub fn is_wearing_off(&self) -> bool {
        self.loose_from_ms.is_some() && self.expiring.len() < MOST_EXPIRIES / 2
    }

    pub fn add_item(&mut self, key: &[u8], item: Item<'_>) {
        self.add(size(key, item), item.expires_at_ms);
    }

    pub fn remove_item(&mut self, key: &[u8], item: Item<'_>) {
        self.add(-size(key, item), item.expires_at_ms);
    }

    /// Adds `bytes` that may not be there.
    pub fn add_doubtful(&mut self, bytes: u64) {
        self.add(bytes.try_into().unwrap_or(i64::MAX), None);
        self.loosen();
    }

    /// Notes that some keys have gone that were not taken off.
    pub fn loosen(&mut self) {
        self.loose_from_ms = Some(0);
        self.expiring.clear();
        self.may_have_fewer_buckets = true;
    }

    fn add(&mut self, bytes: i64, expires_at_ms: Option<u64>) {
        self.bytes = self.bytes.saturating_add(bytes);
        let is_tracked = |time: &u64| self.loose_from_ms.is_none_or(|loose| *time < loose);
        let Some(time) = expires_at_ms.filter(is_tracked) else { return };
        *self.expiring.entry(time).or_default() += bytes;
        if self.expiring.len() > MOST_EXPIRIES {
            self.loose_from_ms = self.expiring.pop_last().map(|(time, _)| time);
        }
    }

    pub fn absorb(&mut self, change: &Self) {
        if let Some(loose) = change.loose_from_ms {
            self.loose_from_ms = Some(self.loose_from_ms.map_or(loose, |own| own.min(loose)));
            self.expiring.split_off(&loose);
        }
        self.add(change.bytes - change.expiring.values().sum::<i64>(), None);
        change.expiring.iter().for_each(|(&time, &bytes)| self.add(bytes, Some(time)));
        self.buckets = self.buckets.saturating_add(change.buckets);
        self.may_have_fewer_buckets |= change.may_have_fewer_buckets;
    }

    /// Takes off what has expired. Returns false if the clock has gone back, which may have brought
    /// keys back to life, so that this is no bound any more.
    #[must_use]
    pub fn advance(&mut self, now_ms: u64) -> bool {
        while let Some(first) = self.expiring.first_entry().filter(|first| *first.key() <= now_ms) {
            self.bytes -= first.remove();
            self.may_have_fewer_buckets = true;
        }
        let before = std::mem::replace(&mut self.now_ms, now_ms);
        self.may_have_fewer_buckets |= !self.are_bytes_exact();
        before <= now_ms
    }
}

/// `key` is without its bucket's name.
fn size(key: &[u8], item: Item<'_>) -> i64 {
    key.len() as i64 + item.value_size() as i64
}
