//! One measurement, in a process and a directory of its own.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use ferrokv_workload::Plan;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use serde::{Deserialize, Serialize};

use crate::contestants::Contestant;
use crate::contestants::host::Setting;
use crate::figures::Figures;
use crate::work::backup::Trial;
use crate::work::devices::Workload;
use crate::work::mirrors::Mirrors;
use crate::work::plugins::{Neighbour, Place};
use crate::work::{Stages, Start};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub contestant: Contestant,
    pub tuning: Vec<Setting>,
    pub plan: Plan,
    pub work: Work,
}

/// What a job does. Each case is described at its function in [`crate::work`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    Stages(Stages),
    Reopen,
    Writers {
        threads: u64,
        with_reader: bool,
    },
    Readers,
    Overwrite {
        idle: Duration,
    },
    Device {
        workload: Workload,
        idle: Option<Duration>,
    },
    Settled,
    Cache,
    Empty,
    Command,
    /// With no trial in the rounds that it sits out.
    Backup(Option<Trial>),
    Start(Start),
    Calls,
    Mirrors(Mirrors),
    Idle,
    Sharing {
        place: Place,
        neighbours: Vec<Neighbour>,
    },
    Requests {
        spinning: u32,
    },
    Soak {
        minutes: u64,
    },
}

impl Job {
    /// ferrokv through its Rust API.
    pub fn host(plan: Plan, work: Work, tuning: impl Into<Vec<Setting>>) -> Self {
        Self { contestant: Contestant::Host, tuning: tuning.into(), plan, work }
    }

    /// Runs the job in a fresh directory under `root`.
    pub fn spawn(&self, root: &Path) -> Result<Figures> {
        let scratch = tempfile::tempdir_in(root)?;
        let (store, crashed) = (scratch.path().join("store"), scratch.path().join("crashed"));
        fs::create_dir(&store)?;
        let mut figures = self.spawn_in(&store, &crashed)?;
        if crashed.exists() {
            figures.extend(Self { work: Work::Reopen, ..self.clone() }.spawn_in(&crashed, &store)?);
        }
        Ok(figures)
    }

    fn spawn_in(&self, directory: &Path, crashed: &Path) -> Result<Figures> {
        // No job is to pay for writing back what the one before it left.
        rustix::fs::syncfs(File::open(directory)?)?;
        let is_interpreted = self.tuning.iter().any(|setting| matches!(setting, Setting::Pulley));
        let child = Command::new(std::env::current_exe()?)
            .args(["--job", &serde_json::to_string(self)?, "--directory"])
            .arg(directory)
            .envs(is_interpreted.then_some(("FERROKV_TEST_PULLEY", "1")))
            .stdout(Stdio::piped())
            .spawn()?;

        // A job stops itself after its load. Its files are then just what a kill would leave, so
        // a copy of them serves the row `reopen`, and the other rows need no second load.
        let pid = Pid::from_child(&child);
        let changes = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        if waitid(WaitId::Pid(pid), changes)?.is_some_and(|status| status.stopped()) {
            let copied = copy_durably(directory, crashed);
            kill_process(pid, if copied.is_ok() { Signal::CONT } else { Signal::KILL })?;
            copied?;
        }
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "the job failed with {}", output.status);
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}

fn copy_durably(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() {
        fs::create_dir(to)?;
        for entry in fs::read_dir(from)? {
            let name = entry?.file_name();
            copy_durably(&from.join(&name), &to.join(&name))?;
        }
    } else {
        fs::copy(from, to)?;
    }
    Ok(File::open(to)?.sync_all()?)
}
