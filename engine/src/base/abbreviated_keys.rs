//! Sorted keys in a form that is quick to search: what they all share, and the next eight bytes
//! of each as a number. The numbers lie side by side, and seldom leave a key itself to be fetched.

use std::ops::Range;

use super::key::shared_length;

#[derive(Default)]
pub struct AbbreviatedKeys {
    shared: Vec<u8>,
    abbreviations: Vec<u64>,
}

#[inline]
fn abbreviate(key: &[u8], skip: usize) -> u64 {
    let rest = key.get(skip..).unwrap_or_default();
    match rest.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => rest
            .iter()
            .zip((0..8).rev())
            .fold(0, |abbreviation, (&byte, place)| abbreviation | u64::from(byte) << (8 * place)),
    }
}

impl AbbreviatedKeys {
    /// Makes it stand for `count` keys. If they share what they did, only the outer two are fetched.
    pub fn refresh<'k>(&mut self, count: usize, key: impl Fn(usize) -> &'k [u8]) {
        let Some(last) = count.checked_sub(1) else { return };
        let shared = &key(0)[..shared_length(key(0), key(last))];
        if self.shared != shared || self.abbreviations.len() != count {
            self.shared = shared.to_vec();
            self.abbreviations.clear();
            self.abbreviations.extend((0..count).map(|rank| abbreviate(key(rank), shared.len())));
        }
    }

    /// The keys that it cannot tell from `key`. Those before them are below it, the others above.
    #[inline]
    pub fn ties(&self, key: &[u8]) -> Range<usize> {
        let shared = shared_length(key, &self.shared);
        if shared < self.shared.len() {
            let rank = if key.get(shared) < self.shared.get(shared) {
                0
            } else {
                self.abbreviations.len()
            };
            return rank..rank;
        }
        let abbreviation = abbreviate(key, shared);
        let from = self.abbreviations.partition_point(|&other| other < abbreviation);
        if self.abbreviations.get(from) != Some(&abbreviation) {
            return from..from;
        }
        from..from + self.abbreviations[from..].partition_point(|&other| other == abbreviation)
    }

    /// Adds a key, and returns whether a [`refresh`](Self::refresh) must follow.
    #[inline]
    pub fn insert(&mut self, rank: usize, key: &[u8]) -> bool {
        self.abbreviations.insert(rank, abbreviate(key, self.shared.len()));
        self.abbreviations.len() == 1 || shared_length(key, &self.shared) < self.shared.len()
    }

    /// Takes the keys from `rank` on, and leaves them room to be `capacity`.
    pub fn split_off(&mut self, rank: usize, capacity: usize) -> Self {
        let mut abbreviations = Vec::with_capacity(capacity);
        abbreviations.extend(self.abbreviations.drain(rank..));
        Self { shared: self.shared.clone(), abbreviations }
    }
}
