//! A sketch of sorted keys that is quick to search: what they all share, and the next eight bytes
//! of each as a number. The numbers lie side by side, and seldom leave a key itself to be fetched.

use std::ops::Range;

use crate::key::shared_length;

#[derive(Default)]
pub struct Heads {
    shared: Vec<u8>,
    heads: Vec<u64>,
}

#[inline]
fn head(key: &[u8], skip: usize) -> u64 {
    let rest = key.get(skip..).unwrap_or_default();
    match rest.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => rest
            .iter()
            .zip((0..8).rev())
            .fold(0, |head, (&byte, place)| head | u64::from(byte) << (8 * place)),
    }
}

impl Heads {
    /// Makes it the sketch of `keys`. If they share what they did, only the outer two are fetched.
    pub fn refresh<'k>(&mut self, count: usize, key: impl Fn(usize) -> &'k [u8]) {
        let Some(last) = count.checked_sub(1) else { return };
        let shared = &key(0)[..shared_length(key(0), key(last))];
        if self.shared != shared || self.heads.len() != count {
            self.shared = shared.to_vec();
            self.heads.clear();
            self.heads.extend((0..count).map(|rank| head(key(rank), shared.len())));
        }
    }

    /// The keys that it cannot tell from `key`. Those before them are below it, the others above.
    #[inline]
    pub fn ties(&self, key: &[u8]) -> Range<usize> {
        let shared = shared_length(key, &self.shared);
        if shared < self.shared.len() {
            let rank = if key.get(shared) < self.shared.get(shared) { 0 } else { self.heads.len() };
            return rank..rank;
        }
        let head = head(key, shared);
        let from = self.heads.partition_point(|&other| other < head);
        if self.heads.get(from) != Some(&head) {
            return from..from;
        }
        from..from + self.heads[from..].partition_point(|&other| other == head)
    }

    /// Adds a key, and returns whether a [`refresh`](Self::refresh) must follow.
    #[inline]
    pub fn insert(&mut self, rank: usize, key: &[u8]) -> bool {
        self.heads.insert(rank, head(key, self.shared.len()));
        self.heads.len() == 1 || shared_length(key, &self.shared) < self.shared.len()
    }

    /// Takes the keys from `rank` on, and leaves them room to be `capacity`.
    pub fn split_off(&mut self, rank: usize, capacity: usize) -> Self {
        let mut heads = Vec::with_capacity(capacity);
        heads.extend(self.heads.drain(rank..));
        Self { shared: self.shared.clone(), heads }
    }
}
