//! What the settings of the tree cost and gain in space, wear and speed.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ferrokv_workload::{Plan, Row};

use crate::contestants::Opened;
use crate::contestants::host::Host;
use crate::figures::Figures;
use crate::process::{MIB, bytes_written, disk_bytes};

const OVERWRITES: u64 = 10;
const SCANS: u64 = 6;
/// Long enough to tell a finished compaction from a running one.
const SHORT_IDLE: Duration = Duration::from_millis(300);
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// Overwrites every key ten times, and weighs the directory at once and again when it is idle.
pub fn overwrite(mut host: Host, plan: &Plan, idle: Duration, directory: &Path) -> Result<Figures> {
    let (live, mut figures) = (plan.bytes() as f64, Figures::default());
    host.run(plan, Row::Load)?;
    let (mut elapsed_ns, mut largest) = (0, 0_f64);
    for generation in 1..=OVERWRITES {
        elapsed_ns += host.run(&Plan { generation, ..*plan }, Row::Load)?.elapsed_ns;
        largest = largest.max(disk_bytes(directory));
    }
    figures.set("space-at-once", disk_bytes(directory) / live);
    figures.set("space-largest", largest / live);
    figures.set("load", (OVERWRITES * plan.keys) as f64 * 1e9 / elapsed_ns as f64);
    wait_until_idle(directory, idle)?;
    figures.set("space-idle", disk_bytes(directory) / live);
    figures.set("written-per-byte", bytes_written()? / (live * (OVERWRITES + 1) as f64));
    let last = Plan { generation: OVERWRITES, ..*plan };
    figures.record("get", host.run(&last, Row::Get)?);
    figures.record("scan", host.run(&last, Row::Scan)?);
    Ok(figures)
}

/// Loads, lets flush and compaction finish so that all their writes count, and then reads.
pub fn settled(mut host: Host, plan: &Plan, directory: &Path) -> Result<Figures> {
    let (live, mut figures) = (plan.bytes() as f64, Figures::default());
    figures.record("load", host.run(plan, Row::Load)?);
    host.store.flush()?;
    wait_until_idle(directory, SHORT_IDLE)?;
    figures.set("written-per-byte", bytes_written()? / live);
    let stats = host.store.stats()?;
    figures.set("tables-per-byte", (stats.disk_bytes - stats.log_bytes) as f64 / live);
    figures.record("get", host.run(plan, Row::Get)?);
    figures.record("scan", host.run(plan, Row::Scan)?);
    Ok(figures)
}

/// Zipfian reads broken up by full scans. Only the reads are counted, after one bout to warm up.
pub fn cache(mut host: Host, plan: &Plan) -> Result<Figures> {
    host.run(plan, Row::Load)?;
    host.store.compact(|_| ())?;
    host.run(plan, Row::Skewed)?;
    let (mut elapsed_ns, mut hits, mut misses, mut evictions) = (0, 0, 0, 0);
    for seed in 1..=SCANS {
        host.run(plan, Row::Scan)?;
        let before = host.store.stats()?;
        elapsed_ns += host.run(&Plan { seed, ..*plan }, Row::Skewed)?.elapsed_ns;
        let after = host.store.stats()?;
        hits += after.cache_hits - before.cache_hits;
        misses += after.cache_misses - before.cache_misses;
        evictions += after.cache_evictions - before.cache_evictions;
    }
    let mut figures = Figures::default();
    figures.set("get", (SCANS * plan.reads) as f64 * 1e9 / elapsed_ns as f64);
    figures.set("hit-percent", 100.0 * hits as f64 / (hits + misses).max(1) as f64);
    figures.set("evictions", evictions as f64);
    Ok(figures)
}

/// Weighs a store with no keys, open and closed.
pub fn empty(host: Host, directory: &Path) -> Result<Figures> {
    let mut figures = Figures::default();
    wait_until_idle(directory, SHORT_IDLE)?;
    figures.set("open-mib", disk_bytes(directory) / MIB);
    host.store.close()?;
    figures.set("closed-mib", disk_bytes(directory) / MIB);
    Ok(figures)
}

/// Waits until nothing has been written or removed for `idle`.
pub(super) fn wait_until_idle(directory: &Path, idle: Duration) -> Result<()> {
    let (started, mut changed, mut state) = (Instant::now(), Instant::now(), (0.0, 0.0));
    while changed.elapsed() < idle {
        ensure!(started.elapsed() < idle + LONGEST_WAIT, "the store never stops writing");
        std::thread::sleep(Duration::from_millis(50));
        let now = (bytes_written()?, disk_bytes(directory));
        if now != state {
            (changed, state) = (Instant::now(), now);
        }
    }
    Ok(())
}
