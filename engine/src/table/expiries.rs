//! Estimates when half of a table's expiring bytes will have expired.

/// How many expiries are kept.
const SAMPLE: usize = 256;

/// The expiry of every so-manyth byte, thinned out as more come.
pub struct ExpirySample {
    times: Vec<u64>,
    bytes: u64,
    stride: u64,
}

impl Default for ExpirySample {
    fn default() -> Self {
        Self { times: Vec::new(), bytes: 0, stride: 1 }
    }
}

impl ExpirySample {
    #[inline]
    pub fn offer(&mut self, time: u64, bytes: u64) {
        self.bytes = self.bytes.saturating_add(bytes);
        while (self.times.len() as u64).saturating_mul(self.stride) < self.bytes {
            self.times.push(time);
            if self.times.len() == SAMPLE {
                self.times = self.times.iter().copied().step_by(2).collect();
                self.stride = self.stride.saturating_mul(2);
            }
        }
    }

    pub fn median(mut self) -> u64 {
        self.times.sort_unstable();
        self.times.get(self.times.len() / 2).copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_goes_by_bytes_and_not_by_keys() {
        let mut sample = ExpirySample::default();
        for key in 0..10_000 {
            sample.offer(1_000 + key, 10);
            if key % 1_000 == 0 {
                sample.offer(5, 11_000);
            }
        }
        assert_eq!(sample.median(), 5);
    }
}
