//! What a row measures.

use serde::{Deserialize, Serialize};

/// Each power of two has 32 bins, so a percentile is at most 3% too high.
const BIN_BITS: u32 = 5;

/// The time that a row took. The latencies are 0 in a row that does not time each call.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Measure {
    /// Keys read or written.
    pub operations: u64,
    /// The whole row.
    pub elapsed_ns: u64,
    /// The median call.
    pub median_ns: u64,
    /// The 99th percentile.
    pub p99_ns: u64,
    /// The slowest call.
    pub worst_ns: u64,
}

impl Measure {
    /// Operations per second.
    pub fn rate(&self) -> f64 {
        self.operations as f64 * 1e9 / self.elapsed_ns as f64
    }
}

/// A histogram of fixed size.
#[derive(Clone, Debug)]
pub struct Latencies {
    bins: Vec<u64>,
    worst_ns: u64,
}

impl Default for Latencies {
    fn default() -> Self {
        Self { bins: vec![0; 64 << BIN_BITS], worst_ns: 0 }
    }
}

impl Latencies {
    /// Counts one call.
    #[inline]
    pub fn record(&mut self, ns: u64) {
        let shift = (ns | 1).ilog2().saturating_sub(BIN_BITS);
        self.bins[((shift << BIN_BITS) as u64 + (ns >> shift)) as usize] += 1;
        self.worst_ns = self.worst_ns.max(ns);
    }

    /// Sums up the calls so far.
    pub fn measure(&self, operations: u64, elapsed_ns: u64) -> Measure {
        let (median_ns, p99_ns) = (self.percentile(50), self.percentile(99));
        Measure { operations, elapsed_ns, median_ns, p99_ns, worst_ns: self.worst_ns }
    }

    fn percentile(&self, percent: u64) -> u64 {
        let rank = (self.bins.iter().sum::<u64>() * percent).div_ceil(100);
        let mut seen = 0;
        let reached = self.bins.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        let bin = reached.unwrap_or(0) as u64;
        let shift = (bin >> BIN_BITS).saturating_sub(1);
        let top = ((bin - (shift << BIN_BITS) + 1) << shift) - 1;
        top.min(self.worst_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_never_too_low_and_only_a_little_too_high() {
        let mut latencies = Latencies::default();
        (1..=100_000).for_each(|ns| latencies.record(ns));
        let measure = latencies.measure(100_000, 1);
        assert!((50_000..51_600).contains(&measure.median_ns), "{measure:?}");
        assert!((99_000..=100_000).contains(&measure.p99_ns), "{measure:?}");
        assert_eq!(measure.worst_ns, 100_000);
    }
}
