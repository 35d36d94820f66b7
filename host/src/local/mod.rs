//! The backend whose buckets live in the engine, in this process.

mod directories;
mod errand;
mod group;
mod locks;
mod referrals;
mod shared;
mod view;
mod watchers;
mod worker;

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use ferrokv_protocol::control::{Chore, Errand, Handle, Request};
use ferrokv_protocol::report::{Progress, Report};
use ferrokv_protocol::settings::WrappingKey;
use ferrokv_protocol::stats::Stats;
use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::Mutex;

use directories::{Missing, StoreDirectories};
use errand::Written;
pub(crate) use errand::repair;
use shared::Shared;

use crate::backend::PrimaryBackend;
use crate::base::{Secret, printable};
use crate::options::{Options, Restore, SyncMode};
use crate::runtime::Directory;

/// An open store. Its threads share only what is inside, so that dropping it can stop them.
pub(crate) struct Local {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

pub(crate) fn open(path: &Path, options: &Options) -> Result<Arc<Local>> {
    options.settings.check()?;
    if matches!(options.sync, SyncMode::Interval(interval) if interval.is_zero()) {
        return Err(ErrorCode::InvalidArgument.because("the sync interval must be longer than 0"));
    }
    let missing = Missing::on_the_way_to([path].into_iter().chain(options.log_dir.as_deref()));
    let opened = StoreDirectories::open(path, options)
        .and_then(|(directories, locks)| Shared::open(directories, locks, options));
    let shared = opened.inspect_err(|error| {
        // After other failures, another process may be about to make its store there.
        if error.code() == ErrorCode::InvalidArgument {
            missing.remove_again();
        }
    })?;
    let local = Local { shared: Arc::new(shared), threads: Mutex::default() };
    if options.settings.read_only {
        return Ok(Arc::new(local));
    }
    if options.settings.background {
        local.spawn("ferrokv-worker", worker::run)?;
    }
    if let SyncMode::Interval(interval) = options.sync {
        local.spawn("ferrokv-sync", move |shared| shared.sync_every(interval))?;
    }
    Ok(Arc::new(local))
}

pub(crate) fn restore(
    restore: &Restore,
    to: &Path,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Report> {
    let report = errand::restore(restore, to, options, progress)?;
    if let Some(log_dir) = &options.log_dir {
        // A restored store has all of its commits in tables, so there is no segment to move.
        let log = to.join("log");
        std::fs::remove_dir(&log).map_err(|error| {
            ErrorCode::Io.because(format!("cannot remove {}: {error}", printable(&log)))
        })?;
        Directory::create(log_dir, directories::owner_of(&Directory::open(to, "store")?))?;
        open(to, options)?.close()?;
    }
    Ok(report)
}

impl Local {
    /// The key that unlocks the store now, if it is encrypted.
    pub(crate) fn key(&self) -> Option<WrappingKey> {
        self.shared.lock_as_is().opening.key.clone()
    }

    fn spawn(&self, name: &str, run: impl FnOnce(&Shared) + Send + 'static) -> Result<()> {
        let shared = self.shared.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || run(&shared));
        let thread = thread
            .map_err(|error| ErrorCode::Other.because(format!("cannot start a thread: {error}")))?;
        self.threads.lock().push(thread);
        Ok(())
    }

    /// Runs an errand over the store's files, which are kept as they are meanwhile.
    fn pinned(
        &self,
        errand: fn(Vec<u8>) -> Errand,
        target: Option<Directory>,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Report> {
        let shared = &self.shared;
        let mut engine = shared.lock()?;
        let (pin, files): (Handle, Vec<u8>) = engine.ask(&Request::Pin)?;
        let life = engine.life();
        drop(engine);
        let directories = shared.directories.for_errand(target);
        let report = errand::run(errand(files), directories, &shared.env, progress);
        // If the engine was reopened meanwhile, the pin was lost and files may have gone.
        shared.lock_in(life)?.ask::<()>(&Request::Release(pin))?;
        report
    }
}

impl PrimaryBackend for Local {
    fn sync(&self) -> Result<()> {
        self.shared.lock()?.sync()
    }

    fn flush(&self) -> Result<()> {
        self.shared.chore(Chore::Flush, &mut drop)
    }

    fn compact(&self, progress: &mut dyn FnMut(Progress)) -> Result<()> {
        self.shared.chore(Chore::Compact, progress)
    }

    fn stats(&self) -> Result<Stats> {
        self.shared.lock()?.ask(&Request::Stats)
    }

    fn verify(&self, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        self.sync()?;
        self.pinned(Errand::Verify, None, progress)
    }

    fn backup(&self, to: &Path, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        errand::with_target(to, &self.shared.directories.all(), Written::Backup, |target| {
            self.sync()?;
            self.pinned(Errand::Backup, Some(target), progress)
        })
    }

    fn rekey(&self, secret: &Secret) -> Result<()> {
        let key = secret.wrapping_key(None)?;
        self.shared.lock()?.rekey(key)?;
        let publish = || self.shared.chore(Chore::Publish, &mut drop);
        publish().map_err(|error| {
            let state = match self.shared.lock().and_then(|mut engine| engine.undo_rekey()) {
                Ok(()) if publish().is_ok() => "the store keeps its old secret",
                _ => "the store may now need either secret, so keep both until a rekey succeeds",
            };
            error.code().because(format!("{error}; {state}"))
        })
    }

    fn close(&self) -> Result<()> {
        let mut threads = self.threads.lock();
        self.shared.stop();
        for thread in threads.drain(..) {
            if thread.join().is_err() {
                tracing::error!("a thread of the store panicked");
            }
        }
        self.shared.close()
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!("the store did not close cleanly: {error}");
        }
    }
}
