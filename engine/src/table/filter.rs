//! A Bloom filter in which all bits of a key lie in one line of 64 bytes.

use crate::base::key_hash::KeyHash;

const LINE: usize = 64;

/// Appends the filter of `keys`: its lines, and then the number of probes.
pub fn build(keys: &[KeyHash], bits_per_key: u32, out: &mut Vec<u8>) {
    let lines = (keys.len() * bits_per_key as usize).div_ceil(8 * LINE);
    if lines == 0 {
        return;
    }
    let probes = (bits_per_key * 2 / 3).clamp(1, 12) as u8;
    let start = out.len();
    out.resize(start + lines * LINE, 0);
    let (filter, _) = out[start..].as_chunks_mut::<LINE>();
    for key in keys {
        let line = &mut filter[key.line(lines)];
        key.probes(probes).for_each(|(byte, bit)| line[byte] |= bit);
    }
    out.push(probes);
}

/// A filter in memory. With no lines it knows nothing.
#[derive(Default)]
pub struct Filter {
    lines: Box<[Line]>,
    probes: u8,
}

/// Just one line of the processor's cache.
#[repr(align(64))]
struct Line([u8; LINE]);

impl Filter {
    /// Reads what [`build`] wrote.
    pub fn unpack(packed: &[u8]) -> Self {
        let (lines, &[probes]) = packed.as_chunks() else { return Self::default() };
        Self { lines: lines.iter().copied().map(Line).collect(), probes }
    }

    pub fn weight(&self) -> usize {
        size_of_val(&*self.lines)
    }

    /// False only if `key` is not among its keys.
    #[inline]
    pub fn may_hold(&self, key: KeyHash) -> bool {
        let Some(Line(line)) = self.lines.get(key.line(self.lines.len())) else { return true };
        // With no branch on each probe, the processor goes on to the next filter while it waits.
        key.probes(self.probes).fold(0, |missing, (byte, bit)| missing | bit & !line[byte]) == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_bits_a_key_miss_no_key_and_pass_about_one_stranger_in_a_hundred() {
        let hash = |number: u32| KeyHash::of(&number.to_le_bytes());
        let keys: Vec<_> = (0..2_000).map(hash).collect();
        let mut filter = Vec::new();
        build(&keys, 10, &mut filter);
        let filter = Filter::unpack(&filter);
        assert!(keys.iter().all(|&key| filter.may_hold(key)));
        let passed = (2_000..102_000).filter(|&number| filter.may_hold(hash(number))).count();
        assert!(passed < 1_300, "{passed}");
    }
}
