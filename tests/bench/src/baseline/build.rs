//! One build of the command, and the time that it takes from its start to its end.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::host::Host;
use crate::process::now_ns;
use crate::work::EXAMPLE_PLUGIN;

/// A short command, and how its output starts.
pub struct Start {
    pub figure: &'static str,
    arguments: &'static [&'static str],
    prints: &'static str,
}

const SET: Start = Start { figure: "set-ms", arguments: &["set", "greeting", "hello"], prints: "" };

pub const STARTS: [Start; 3] = [
    Start { figure: "get-ms", arguments: &["get", "greeting"], prints: "hello" },
    Start {
        figure: "run-ms",
        arguments: &["run", EXAMPLE_PLUGIN, "--grant", "readings"],
        prints: "now:    count 0",
    },
    SET,
];

pub struct Build {
    original: PathBuf,
    /// Holds the copy that runs, and a code cache that no other build can change.
    folder: TempDir,
}

impl Build {
    /// Has `program` compile all that the rounds will run.
    pub fn warm_up(program: &Path, root: &Path) -> Result<Self> {
        let build = Self { original: program.to_owned(), folder: tempfile::tempdir_in(root)? };
        build.copy_program()?;
        let store = build.new_store(root)?;
        for start in STARTS {
            build.time_ms(&start, store.path())?;
        }
        Host::start(&build, root)?;
        Ok(build)
    }

    /// Two files with the same bytes can start a tenth apart, for as long as they stay cached. A
    /// new copy for each round makes that luck a part of the spread, and not of the result.
    pub fn copy_program(&self) -> Result<()> {
        fs::copy(&self.original, self.program())
            .with_context(|| format!("cannot copy {}", self.original.display()))?;
        Ok(())
    }

    fn program(&self) -> PathBuf {
        self.folder.path().join("ferrokv")
    }

    /// The command for the store in `directory`, with no variable of the caller's.
    pub fn command(&self, directory: &Path) -> Command {
        let mut command = Command::new(self.program());
        command.env_clear().env("FERROKV_DATA_DIR", directory);
        // The command makes this folder itself, with a mode that it trusts.
        command.env("FERROKV_CACHE_DIR", self.folder.path().join("code"));
        command
    }

    /// A store for [`STARTS`], in this build's format.
    pub fn new_store(&self, root: &Path) -> Result<TempDir> {
        let store = tempfile::tempdir_in(root)?;
        self.time_ms(&SET, store.path())?;
        Ok(store)
    }

    pub fn time_ms(&self, start: &Start, store: &Path) -> Result<f64> {
        let mut command = self.command(store);
        command.args(start.arguments).stdin(Stdio::null());
        let started = now_ns();
        let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
        let elapsed_ms = (now_ns() - started) as f64 / 1e6;
        ensure!(
            output.status.success() && output.stdout.starts_with(start.prints.as_bytes()),
            "wrong answer from {command:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(elapsed_ms)
    }
}
