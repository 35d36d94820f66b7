//! `ferrokv run` with the benchmark's plugin, which runs only during its own turns.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Stdio};

use anyhow::{Context, Result, ensure};
use ferrokv_workload::{Measure, Plan, Row};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::build::Build;
use super::rows::Turn;
use crate::contestants::host::BUCKET;
use crate::process::built;

/// A quarter of the default, for a quarter of the keys: the tree keeps its shape in less time.
const SETTINGS: &str = "memory = \"16 MiB\"\n";

pub struct Host {
    process: Child,
    orders: ChildStdin,
    replies: BufReader<ChildStdout>,
    _directory: TempDir,
}

impl Host {
    /// Returns once the plugin is running on a new store.
    pub fn start(build: &Build, root: &Path) -> Result<Self> {
        let directory = tempfile::tempdir_in(root)?;
        let settings = directory.path().join("settings.toml");
        fs::write(&settings, SETTINGS)?;
        let mut command = build.command(&directory.path().join("store"));
        command.arg("run").arg(built("components/bench.wasm")?);
        command.args(["--grant", BUCKET, "--config"]).arg(settings);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let orders = process.stdin.take().context("the host has no input")?;
        let replies = BufReader::new(process.stdout.take().context("the host has no output")?);
        let mut host = Self { process, orders, replies, _directory: directory };
        host.run(&(Plan::new(0), Row::Scan))?;
        Ok(host)
    }

    /// Stops the process afterwards, or its flushes and compactions would slow the other's turn.
    pub fn run(&mut self, turn: &Turn) -> Result<Measure> {
        let pid = Pid::from_child(&self.process);
        kill_process(pid, Signal::CONT)?;
        self.orders.write_all(&postcard::to_allocvec_cobs(turn)?)?;
        let mut reply = Vec::new();
        ensure!(self.replies.read_until(0, &mut reply)? > 0, "the plugin ended in {turn:?}");
        kill_process(pid, Signal::STOP)?;
        Ok(postcard::from_bytes_cobs(&mut reply)?)
    }
}

impl Drop for Host {
    /// A clean close is not measured, and the store is thrown away.
    fn drop(&mut self) {
        drop(self.process.kill().and_then(|()| self.process.wait()));
    }
}
