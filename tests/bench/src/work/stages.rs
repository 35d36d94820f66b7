//! The rows that every contestant runs.

use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use ferrokv_workload::Row;
use rustix::process::{Signal, getpid, kill_process};
use serde::{Deserialize, Serialize};

use crate::contestants::{Contestant, disk};
use crate::figures::Figures;
use crate::job::Job;
use crate::process::{MIB, bytes_written, disk_bytes, now_ns, peak_mib};

/// A row after `put` and `load`, which always run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Stage {
    Get,
    Hot,
    Miss,
    Scan,
    Mixed,
    Large,
    Reopen,
}

/// Runs the rows in order, with no pause in which a store could catch up.
pub fn run(job: &Job, stages: &[Stage], directory: &Path) -> Result<Figures> {
    let (plan, mut figures) = (&job.plan, Figures::default());
    if job.contestant == Contestant::Disk {
        figures.record("put", disk::put(directory, plan.puts)?);
        return Ok(figures);
    }
    let mut store = job.contestant.open(directory, &job.tuning)?;
    figures.record("put", store.run(plan, Row::Put)?);
    figures.record("load", store.run(plan, Row::Load)?);
    if stages.contains(&Stage::Reopen) {
        kill_process(getpid(), Signal::STOP)?;
    }
    for (stage, name, row) in [
        (Stage::Get, "get", Row::Get),
        (Stage::Hot, "hot", Row::Hot),
        (Stage::Miss, "miss", Row::Miss),
        (Stage::Scan, "scan", Row::Scan),
    ] {
        if stages.contains(&stage) {
            figures.record(name, store.run(plan, row)?);
        }
    }
    figures.set("written-per-byte", bytes_written()? / plan.bytes() as f64);
    figures.set("disk-mib", disk_bytes(directory) / MIB);
    if stages.contains(&Stage::Mixed) {
        figures.record("mixed", store.run(plan, Row::Mixed)?);
    }
    if stages.contains(&Stage::Large) {
        let write = store.run(&plan.large(), Row::Load)?;
        let read = store.run(&plan.large(), Row::Get)?;
        figures.set("large-write", write.rate());
        figures.set("large-read", read.rate());
        figures.set("large", 2.0 / (write.rate().recip() + read.rate().recip()));
    }
    figures.set("peak-mib", peak_mib()?);
    // A clean close is not measured, and takes some stores long.
    std::mem::forget(store);
    Ok(figures)
}

/// Opens what a killed process left, and reads the key that it stored last.
pub fn reopen(job: &Job, directory: &Path) -> Result<Figures> {
    let (started, mut figures) = (now_ns(), Figures::default());
    let mut store = job.contestant.open(directory, &job.tuning)?;
    store.run(&job.plan, Row::Last)?;
    figures.set("reopen-ms", (now_ns() - started) as f64 / 1e6);
    std::mem::forget(store);
    Ok(figures)
}
