//! What each row does, and how its answers are checked.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::records::scramble;
use crate::{Key, Latencies, Measure, Plan, Records, Subject};

const HOT_KEYS: u64 = 1000;
/// No plan stores a key at this index or above.
const ABSENT: u64 = 1 << 62;
/// The exponent of the Zipfian reads, which is YCSB's.
const SKEW: f64 = 0.99;

/// One kind of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Row {
    /// Commits of one key.
    Put,
    /// The other keys, in larger commits.
    Load,
    /// Uniformly random reads of present keys.
    Get,
    /// The same over a thousand keys.
    Hot,
    /// Reads of absent keys.
    Miss,
    /// Every key and value in order.
    Scan,
    /// Zipfian reads.
    Skewed,
    /// A third as many Zipfian operations, of which one in twenty is an update. It leaves values
    /// that the other rows do not expect.
    Mixed,
    /// One read of the key that was stored last.
    Last,
}

/// Runs `row` on `subject`, and fails on the first wrong answer. `now_ns` is a monotonic clock.
pub fn run(
    subject: &mut impl Subject,
    plan: &Plan,
    row: Row,
    now_ns: impl Fn() -> u64,
) -> Result<Measure> {
    let mut runner = Runner { subject, plan, records: Records::new(plan) };
    let mut latencies = Latencies::default();
    let started = now_ns();
    let mut previous = started;
    // One reading of the clock ends a call and starts the next.
    let lap = || {
        let now = now_ns();
        latencies.record(now - previous);
        previous = now;
    };
    let random = |turn: u64| scramble(turn ^ ((plan.seed << 8 | row as u64) << 40));
    let hot_keys = HOT_KEYS.min(plan.keys);
    let operations = match row {
        Row::Put => runner.put(lap),
        Row::Load => runner.load(lap),
        Row::Get => runner.reads(|turn| random(turn) % plan.keys, lap),
        Row::Hot => runner.reads(|turn| random(turn) % hot_keys * (plan.keys / hot_keys), || ()),
        Row::Miss => runner.misses(),
        Row::Scan => runner.scan(),
        Row::Skewed => runner.reads(zipfian(plan.keys, random), || ()),
        Row::Mixed => runner.mixed(zipfian(plan.keys, random)),
        Row::Last => runner.read(plan.keys - 1, plan.generation).map(|()| 1),
    }
    .with_context(|| format!("in the row {row:?}"))?;
    Ok(latencies.measure(operations, now_ns() - started))
}

/// Draws a rank by inverting the continuous power law, and scatters the ranks over the keys.
fn zipfian(keys: u64, random: impl Fn(u64) -> u64) -> impl Fn(u64) -> u64 {
    let span = (keys as f64).powf(1.0 - SKEW) - 1.0;
    move |turn| {
        let uniform = random(turn) as f64 / u64::MAX as f64;
        scramble((span * uniform + 1.0).powf(1.0 / (1.0 - SKEW)) as u64) % keys
    }
}

struct Runner<'a, S> {
    subject: &'a mut S,
    plan: &'a Plan,
    records: Records,
}

impl<S: Subject> Runner<'_, S> {
    fn write(&mut self, offset: u64, generation: u64) -> Result<()> {
        let key = Key::new(self.plan.first + offset);
        self.subject.put(key.as_str(), self.records.value(key, generation))
    }

    fn read(&mut self, offset: u64, generation: u64) -> Result<()> {
        let key = Key::new(self.plan.first + offset);
        let expected = self.records.value(key, generation);
        let is_right = self.subject.get(key.as_str(), |found| found == Some(expected))?;
        ensure!(is_right, "the key {} is missing or has the wrong value", key.as_str());
        Ok(())
    }

    fn put(&mut self, mut lap: impl FnMut()) -> Result<u64> {
        for offset in 0..self.plan.puts {
            self.write(offset, self.plan.generation)?;
            lap();
        }
        Ok(self.plan.puts)
    }

    fn load(&mut self, mut lap: impl FnMut()) -> Result<u64> {
        let Plan { first, keys, puts, commit, .. } = *self.plan;
        for offset in (puts..keys).step_by(commit as usize) {
            self.records.indexes = first + offset..first + keys.min(offset + commit);
            self.subject.commit(&mut self.records)?;
            lap();
        }
        Ok(keys - puts)
    }

    fn reads(&mut self, choose: impl Fn(u64) -> u64, mut lap: impl FnMut()) -> Result<u64> {
        for turn in 0..self.plan.reads {
            self.read(choose(turn), self.plan.generation)?;
            lap();
        }
        Ok(self.plan.reads)
    }

    fn misses(&mut self) -> Result<u64> {
        for turn in 0..self.plan.reads {
            let key = Key::new(ABSENT + self.plan.seed * self.plan.reads + turn);
            let is_absent = self.subject.get(key.as_str(), |found| found.is_none())?;
            ensure!(is_absent, "the key {} was never stored, but has a value", key.as_str());
        }
        Ok(self.plan.reads)
    }

    fn scan(&mut self) -> Result<u64> {
        let (mut count, mut previous) = (0, Key::default());
        self.subject.scan(|key, value| {
            let key = Key::from_bytes(key).context("a key has the wrong length")?;
            ensure!(key.rank() > previous.rank(), "the key {} is out of order", key.as_str());
            let expected = self.records.value(key, self.plan.generation);
            ensure!(value == expected, "the key {} has the wrong value", key.as_str());
            (count, previous) = (count + 1, key);
            Ok(())
        })?;
        ensure!(count == self.plan.keys, "the scan gave {count} of {} keys", self.plan.keys);
        Ok(count)
    }

    fn mixed(&mut self, choose: impl Fn(u64) -> u64) -> Result<u64> {
        let (operations, mut generations) = (self.plan.reads / 3, HashMap::new());
        for turn in 0..operations {
            let offset = choose(turn);
            let generation = generations.get(&offset).copied().unwrap_or(self.plan.generation);
            if turn % 20 == 19 {
                self.write(offset, generation + 1)?;
                generations.insert(offset, generation + 1);
            } else {
                self.read(offset, generation)?;
            }
        }
        Ok(operations)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    type Map = BTreeMap<String, Vec<u8>>;

    impl Subject for Map {
        fn put(&mut self, key: &str, value: &[u8]) -> Result<()> {
            self.insert(key.into(), value.into());
            Ok(())
        }

        fn commit(&mut self, records: &mut Records) -> Result<()> {
            while let Some((key, value)) = records.lend() {
                self.put(key, value)?;
            }
            Ok(())
        }

        fn get<T>(&mut self, key: &str, look: impl FnOnce(Option<&[u8]>) -> T) -> Result<T> {
            Ok(look(Map::get(self, key).map(Vec::as_slice)))
        }

        fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
            self.iter().try_for_each(|(key, value)| visit(key.as_bytes(), value))
        }
    }

    #[test]
    fn every_row_that_reads_notices_a_wrong_answer() {
        let (mut sound, plan) = (Map::new(), Plan::new(3000));
        let passes = |map: &mut Map, row| run(map, &plan, row, || 0).is_ok();
        assert!(passes(&mut sound, Row::Put) && passes(&mut sound, Row::Load));
        let mut damaged = sound.clone();
        damaged.values_mut().for_each(|value| value[99] ^= 1);
        damaged.insert(Key::new(ABSENT).as_str().into(), Vec::new());
        for row in [Row::Get, Row::Hot, Row::Miss, Row::Scan, Row::Skewed, Row::Last, Row::Mixed] {
            assert!(passes(&mut sound.clone(), row) && !passes(&mut damaged, row), "{row:?}");
        }
        sound.pop_last();
        assert!(!passes(&mut sound, Row::Scan));
    }
}
