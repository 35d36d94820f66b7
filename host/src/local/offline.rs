//! Restore and repair, which make a new store and need no open one.

use std::path::Path;

use ferrokv_protocol::control::admin::AdminTask;
use ferrokv_protocol::report::{Progress, Report};
use ferrokv_protocol::settings::Opening;
use ferrokv_protocol::{ErrorCode, Result};

use super::admin::{Written, run, with_target};
use super::directories::{StoreDirectories, check_apart, open_log_dir, owner_of};
use super::locks::Locks;
use super::opening::opening;
use super::store::open;
use crate::backend::PrimaryBackend;
use crate::base::printable;
use crate::options::{Options, Restore};
use crate::runtime::{Directory, Instance};

pub(crate) fn restore(
    restore: &Restore,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let report = restore_with_log_inside(restore, to, options, progress)?;
    if let Some(log_dir) = &options.log_dir {
        // A restored store has all of its commits in tables, so there is no segment to move.
        let log = to.join("log");
        std::fs::remove_dir(&log).map_err(|error| {
            ErrorCode::Io.because(format!("cannot remove {}: {error}", printable(&log)))
        })?;
        Directory::create(log_dir, owner_of(&Directory::open(to, "store")?))?;
        open(to, options)?.close()?;
    }
    Ok(report)
}

fn restore_with_log_inside(
    restore: &Restore,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    if options.settings.read_only {
        return Err(
            ErrorCode::AccessDenied.because("a restore writes a store, so it cannot be read-only")
        );
    }
    options.log_dir.as_deref().map_or(Ok(()), |log_dir| check_log_dir_is_free(log_dir, to))?;
    let backup = Directory::open(&restore.backup, "backup")?;
    let archive =
        restore.archive.as_deref().map(|path| Directory::open(path, "archive")).transpose()?;
    let live_log = archive.as_ref().and_then(log_beside);
    let task = AdminTask::Restore { opening: opening_of(&backup, options)?, until: restore.until };
    with_target(to, std::slice::from_ref(&backup), Written::Store(None), |target| {
        let directories = [backup.clone(), target].into_iter().chain(archive).chain(live_log);
        run(task, directories.collect(), &options.env, progress)
    })
}

fn check_log_dir_is_free(log_dir: &Path, store: &Path) -> Result<()> {
    check_apart(log_dir, store)?;
    let mut names =
        log_dir.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    if names.all(|name| name == "lost+found") {
        return Ok(());
    }
    Err(ErrorCode::InvalidArgument.because(format!(
        "log-dir names {}, which is not empty; a restored store needs a log folder of its own",
        printable(log_dir)
    )))
}

/// The log that feeds `archive`, if that still lies where its store keeps it.
fn log_beside(archive: &Directory) -> Option<Directory> {
    let home = archive.path.parent().filter(|_| archive.path.ends_with("archive"))?;
    let has = |name: &str| home.join(name).is_file();
    let is_log_dir = has("STORE");
    if !(is_log_dir || has("MANIFEST") || has("LOCK")) {
        return None;
    }
    let log = if is_log_dir { home.to_owned() } else { home.join("log") };
    Directory::open(&log, "log").ok()
}

pub(crate) fn repair(
    damaged: &Path,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let damaged = StoreDirectories {
        data: Directory::open(damaged, "store")?,
        log: options.log_dir.as_deref().map(open_log_dir).transpose()?,
    };
    let _locks = Locks::for_reading(&damaged.all())?;
    let task = AdminTask::Repair { opening: opening_of(&damaged.data, options)? };
    with_target(to, &damaged.all(), Written::Store(owner_of(&damaged.data)), |target| {
        run(task, damaged.for_task(Some(target)), &options.env, progress)
    })
}

fn opening_of(directory: &Directory, options: &Options) -> Result<Opening> {
    options.settings.check()?;
    opening(&mut Instance::new(vec![directory.clone()], &options.env)?, options)
}
