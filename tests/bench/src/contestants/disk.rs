//! The limit for `put`: a small write and its sync, with no store around them.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Result;
use ferrokv_workload::{Latencies, Measure};

use crate::process::now_ns;

const RECORD: [u8; 140] = [0x5a; 140];

pub fn put(directory: &Path, count: u64) -> Result<Measure> {
    // With its blocks written ahead, a sync of the file changes no metadata.
    let mut file = File::create_new(directory.join("log"))?;
    for _ in 0..count {
        file.write_all(&[0; RECORD.len()])?;
    }
    file.sync_all()?;

    let (started, mut latencies) = (now_ns(), Latencies::default());
    for index in 0..count {
        let before = now_ns();
        file.write_all_at(&RECORD, index * RECORD.len() as u64)?;
        file.sync_data()?;
        latencies.record(now_ns() - before);
    }
    Ok(latencies.measure(count, now_ns() - started))
}
