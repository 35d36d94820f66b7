//! One look-up from a shell, with the start and the end of its process.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ferrokv_workload::{Key, Records, Row};

use crate::contestants::{Contestant, sqlite};
use crate::figures::{Figures, median};
use crate::job::Job;
use crate::process::{built, now_ns};

const LOOKUPS: u64 = 31;

/// Loads a store and closes it, and then times `ferrokv get` or the `sqlite3` shell.
pub fn run(job: &Job, directory: &Path) -> Result<Figures> {
    job.contestant.open(directory, &job.tuning)?.run(&job.plan, Row::Load)?;
    let (mut records, mut times_ms) = (Records::new(&job.plan), Vec::new());
    for turn in 0..LOOKUPS {
        let key = Key::new(turn * job.plan.keys / LOOKUPS);
        let (mut command, expected) =
            lookup(job.contestant, directory, key.as_str(), records.value(key, 0))?;
        let started = now_ns();
        let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
        times_ms.push((now_ns() - started) as f64 / 1e6);
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.stdout.starts_with(&expected), "wrong answer from {command:?}: {complaint}");
    }
    let mut figures = Figures::default();
    figures.set("command-ms", median(times_ms));
    Ok(figures)
}

/// The command that reads `key`, and what it must print.
fn lookup(of: Contestant, store: &Path, key: &str, value: &[u8]) -> Result<(Command, Vec<u8>)> {
    if of == Contestant::Host {
        let mut command = Command::new(built("release/ferrokv")?);
        command.env_remove("FERROKV_PASSWORD").args(["get", key, "--data-dir"]).arg(store);
        return Ok((command, value.to_vec()));
    }
    let mut command = Command::new("sqlite3");
    command.arg(store.join(sqlite::FILE));
    command.arg(format!("SELECT hex(value) FROM kv WHERE key = '{key}'"));
    Ok((command, value.iter().flat_map(|byte| format!("{byte:02X}").into_bytes()).collect()))
}
