//! Verify, backup, restore and repair: each runs in an instance of its own, on the caller's thread.

use std::path::Path;

use ferrokv_protocol::control::{Errand, ErrandState, Opening, Request};
use rustix::process::{Resource, getrlimit};

use crate::runtime::{Directory, Instance, Surroundings, printable};
use crate::{ErrorCode, Options, Progress, Report, Restore, Result};

pub(super) fn run(
    errand: Errand,
    directories: Vec<Directory>,
    surroundings: &Surroundings,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let mut instance = Instance::new(directories, surroundings)?;
    instance.ask::<()>(&Request::StartErrand(Box::new(errand)))?;
    loop {
        match instance.ask(&Request::StepErrand)? {
            ErrandState::Running(reached) => progress(reached),
            ErrandState::Done(report) => return Ok(report),
        }
    }
}

pub(crate) fn restore(
    restore: &Restore,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let backup = Directory::open(&restore.backup, "backup")?;
    let archive =
        restore.archive.as_deref().map(|path| Directory::open(path, "archive")).transpose()?;
    let errand = Errand::Restore(opening_of(&backup, options)?, restore.until);
    with_target(to, &backup, |target| {
        let directories = [backup.clone(), target].into_iter().chain(archive).collect();
        run(errand, directories, &options.surroundings, progress)
    })
}

pub(crate) fn repair(
    damaged: &Path,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let damaged = Directory::open(damaged, "store")?;
    let errand = Errand::Repair(opening_of(&damaged, options)?);
    with_target(to, &damaged, |target| {
        run(errand, vec![damaged.clone(), target], &options.surroundings, progress)
    })
}

/// Gives `errand` the directory that it writes, which must lie outside its source.
///
/// A missing one is created, and goes again if the errand fails before it has put anything there.
pub(super) fn with_target(
    path: &Path,
    source: &Directory,
    errand: impl FnOnce(Directory) -> Result<Report>,
) -> Result<Report> {
    let absolute = std::path::absolute(path).unwrap_or_default();
    let real = absolute.ancestors().find_map(|ancestor| ancestor.canonicalize().ok());
    if real.is_some_and(|real| real.starts_with(&source.path)) {
        return Err(ErrorCode::InvalidArgument.because(format!(
            "{} lies inside {}; choose a folder outside it",
            printable(path),
            source.name
        )));
    }
    let missing: Vec<_> =
        absolute.ancestors().take_while(|ancestor| ancestor.symlink_metadata().is_err()).collect();
    Directory::create(path).and_then(errand).inspect_err(|_| {
        // This fails for a directory that holds anything, which is just the one to keep.
        missing.iter().for_each(|created| drop(std::fs::remove_dir(created)));
    })
}

fn opening_of(directory: &Directory, options: &Options) -> Result<Opening> {
    options.settings.check()?;
    opening(&mut Instance::new(vec![directory.clone()], &options.surroundings)?, options)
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
    Ok(Opening { settings, key, boot: options.surroundings.clock.boot() })
}
