//! Verify, backup, restore and repair: each runs in an instance of its own, on the caller's thread.

use std::path::Path;

use ferrokv_protocol::control::{Errand, ErrandState, Locations, Opening, Request};
use ferrokv_protocol::report::{Progress, Report};
use ferrokv_protocol::{ErrorCode, Result};
use rustix::process::{Resource, getrlimit};

use super::directories::{
    Missing, StoreDirectories, check_apart, open_log_dir, owner_of, owner_of_file, resolved,
};
use super::locks::Locks;
use crate::base::{Env, printable};
use crate::options::{Options, Restore};
use crate::runtime::{Directory, Instance, Ownership};

pub(super) fn run(
    errand: Errand,
    directories: Vec<Directory>,
    env: &Env,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let mut instance = Instance::new(directories, env)?;
    instance.ask::<()>(&Request::StartErrand(Box::new(errand)))?;
    loop {
        match instance.ask(&Request::StepErrand)? {
            ErrandState::Running(reached) => progress(reached),
            ErrandState::Done(report) => return Ok(report),
        }
    }
}

pub(super) fn restore(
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
    let errand = Errand::Restore(opening_of(&backup, options)?, restore.until);
    with_target(to, std::slice::from_ref(&backup), Written::Store(None), |target| {
        let directories = [backup.clone(), target].into_iter().chain(archive).chain(live_log);
        run(errand, directories.collect(), &options.env, progress)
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
    let errand = Errand::Repair(opening_of(&damaged.data, options)?);
    with_target(to, &damaged.all(), Written::Store(owner_of(&damaged.data)), |target| {
        run(errand, damaged.for_errand(Some(target)), &options.env, progress)
    })
}

/// What an errand leaves in its target, which decides whose that is.
#[derive(Clone, Copy)]
pub(super) enum Written {
    Backup,
    /// With the owner of the store that it stands in for, if there is one.
    Store(Option<Ownership>),
}

/// Gives `errand` the directory that it writes, which must lie outside its `sources`.
///
/// A missing one is created, and goes again if the errand fails before it has put anything there.
pub(super) fn with_target(
    path: &Path,
    sources: &[Directory],
    written: Written,
    errand: impl FnOnce(Directory) -> Result<Report>,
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
        errand(target.writable(owner))
    };
    write().inspect_err(|_| missing.remove_again())
}

fn opening_of(directory: &Directory, options: &Options) -> Result<Opening> {
    options.settings.check()?;
    opening(&mut Instance::new(vec![directory.clone()], &options.env)?, options)
}

/// What opens the store in the directory of `instance`.
pub(super) fn opening(instance: &mut Instance, options: &Options) -> Result<Opening> {
    let key = match &options.secret {
        Some(secret) => Some(secret.wrapping_key(instance.ask(&Request::Derivation)?)?),
        None => None,
    };
    let mut settings = options.settings.clone();
    // Most of the process's files are left to the program that embeds the store.
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    settings.open_files = (allowed / 4).clamp(4, 1024) as u32;
    Ok(Opening {
        settings,
        key,
        boot: options.env.clock.boot(),
        locations: Locations::default(),
    })
}
