//! Runs an admin task in an instance of its own, on the caller's thread.

use std::path::Path;

use ferrokv_protocol::control::admin::{AdminTask, StartTask, StepTask, TaskState};
use ferrokv_protocol::report::{Progress, Report};
use ferrokv_protocol::{ErrorCode, Result};

use super::directories::{Missing, owner_of, owner_of_file, resolved};
use super::locks::Locks;
use crate::base::{Env, printable};
use crate::runtime::{Directory, Instance, Ownership};

pub(super) fn run(
    task: AdminTask,
    directories: Vec<Directory>,
    env: &Env,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let mut instance = Instance::new(directories, env)?;
    instance.ask(StartTask { task: Box::new(task) })?;
    loop {
        match instance.ask(StepTask)? {
            TaskState::Running(reached) => progress(reached),
            TaskState::Done(report) => return Ok(report),
        }
    }
}

/// What a task leaves in its target, which decides whose that is.
#[derive(Clone, Copy)]
pub(super) enum Written {
    Backup,
    /// With the owner of the store that it stands in for, if there is one.
    Store(Option<Ownership>),
}

/// Gives `task` the directory that it writes, which must lie outside its `sources`.
///
/// A missing one is created, and goes again if the task fails before it has put anything there.
pub(super) fn with_target(
    path: &Path,
    sources: &[Directory],
    written: Written,
    task: impl FnOnce(Directory) -> Result<Report>,
) -> Result<Report> {
    let real = resolved(path);
    if let Some(source) = sources.iter().find(|source| real.starts_with(&source.path)) {
        return Err(ErrorCode::InvalidArgument.because(format!(
            "{} lies inside {}; choose a folder outside it",
            printable(path),
            source.name
        )));
    }
    let missing = Missing::on_the_way_to([path]);
    let write = || {
        let heir = if let Written::Store(owner) = written { owner } else { None };
        let target = Directory::create(path, heir)?;
        let owner = match written {
            Written::Backup => owner_of_file(&target, "BACKUP"),
            Written::Store(owner) => owner.or_else(|| owner_of(&target)),
        };
        // The engine refuses a store as such, whether or not it is open. A backup has a lock file
        // of its own, and scripts lock its directory themselves.
        let is_locked = matches!(written, Written::Store(_)) && !target.has("MANIFEST");
        let _locks =
            Locks::for_writing(if is_locked { std::slice::from_ref(&target) } else { &[] })?;
        task(target.writable(owner))
    };
    write().inspect_err(|_| missing.remove_again())
}
