use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::{Pattern, limits};

use crate::backend::{Backend, Home, ScopeKind};
use crate::plugin::Bookmarks;
use crate::runtime::printable;
use crate::scope::Scope;
use crate::socket::{self, Farewell, Listener};
use crate::{
    Bucket, ErrorCode, KeyRange, Options, Progress, Remote, Report, Result, Secret, Snapshot,
    Stats, Transaction, local,
};

/// How often [`Store::transact`] runs its closure before it gives up.
const ATTEMPTS: u32 = 100;
const READ_ONLY: &str = "the store is open for reading only";

/// An open store. Clones share it, and any thread may use it.
///
/// It closes, and its lock ends, when the last clone and the last handle from it are dropped.
#[derive(Clone)]
pub struct Store {
    socket: Option<Arc<Listener>>,
    home: Arc<dyn Home>,
    remotes: Arc<[Route]>,
    /// It holds for remote buckets too, and for a host that is reached through its socket.
    is_read_only: bool,
    pub(crate) bookmarks: Arc<Bookmarks>,
}

/// A backend beside the home, with the buckets that live there.
pub(crate) struct Route {
    pub(crate) buckets: Vec<Pattern>,
    pub(crate) backend: Arc<dyn Backend>,
}

/// Where a bucket lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Home,
    Remote(usize),
}

impl Store {
    /// Opens the store in `directory` with the default [`Options`], and creates it if need be.
    ///
    /// Fails at once with [`Unavailable`](ErrorCode::Unavailable) if the store is open elsewhere.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(directory)
    }

    pub(crate) fn new(home: Arc<dyn Home>, remotes: Vec<Route>, options: &Options) -> Self {
        let (remotes, is_read_only) = (remotes.into(), options.settings.read_only);
        Self { socket: None, home, remotes, is_read_only, bookmarks: Arc::default() }
    }

    /// Makes `bucket` refuse writes if the store does.
    pub(crate) fn restrict(&self, bucket: Bucket) -> Bucket {
        if self.is_read_only { bucket.read_only(READ_ONLY) } else { bucket }
    }

    fn writable_home(&self) -> Result<&dyn Home> {
        if self.is_read_only {
            return Err(ErrorCode::AccessDenied.because(READ_ONLY));
        }
        Ok(&*self.home)
    }

    pub(crate) fn place_of(&self, bucket: &str) -> Result<Place> {
        limits::check_bucket_name(bucket)?;
        let claims = |route: &Route| route.buckets.iter().any(|pattern| pattern.matches(bucket));
        Ok(self.remotes.iter().position(claims).map_or(Place::Home, Place::Remote))
    }

    pub(crate) fn backend(&self, place: Place) -> Arc<dyn Backend> {
        match place {
            Place::Home => self.home.clone(),
            Place::Remote(index) => self.remotes[index].backend.clone(),
        }
    }

    /// Opens a bucket in which each write commits by itself. A new name is an empty bucket.
    pub fn bucket(&self, name: &str) -> Result<Bucket> {
        Ok(self.restrict(Bucket::live(name, self.backend(self.place_of(name)?))))
    }

    /// The names of the buckets that hold a key, in order.
    pub fn buckets(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for place in (0..self.remotes.len()).map(Place::Remote).chain([Place::Home]) {
            let found = self.backend(place).buckets()?;
            names.extend(found.into_iter().filter(|name| self.place_of(name) == Ok(place)));
        }
        names.sort_unstable();
        Ok(names)
    }

    /// Deletes every key of a bucket, at the cost of one record.
    pub fn drop_bucket(&self, name: &str) -> Result<()> {
        self.bucket(name)?.delete_range(&KeyRange::all())
    }

    /// Starts a transaction.
    pub fn begin(&self) -> Result<Transaction> {
        Scope::start(self, ScopeKind::Transaction, None).map(Transaction)
    }

    /// Runs `work` in a transaction and commits it. After a [`Conflict`](ErrorCode::Conflict) it
    /// runs `work` again, up to 100 times, so `work` should have no effect outside the store.
    pub fn transact<T>(&self, mut work: impl FnMut(&Transaction) -> Result<T>) -> Result<T> {
        let mut attempt = 1;
        loop {
            let transaction = self.begin()?;
            match work(&transaction).and_then(|done| transaction.commit().map(|_| done)) {
                Err(error) if error.code() == ErrorCode::Conflict && attempt < ATTEMPTS => {}
                outcome => return outcome,
            }
            // A random pause keeps rivals from meeting again and again.
            let window_us = 50 << attempt.min(10);
            let pause_us = getrandom::u64().unwrap_or(0) % window_us;
            std::thread::sleep(Duration::from_micros(pause_us));
            attempt += 1;
        }
    }

    /// Takes a read-only view of the store as it is now.
    pub fn snapshot(&self) -> Result<Snapshot> {
        Scope::start(self, ScopeKind::Snapshot, None).map(Snapshot)
    }

    /// Makes every earlier write durable, where the [`SyncMode`](crate::SyncMode) puts that off.
    pub fn sync(&self) -> Result<()> {
        self.home.sync()
    }

    /// Moves every earlier write from the log into tables.
    pub fn flush(&self) -> Result<()> {
        self.writable_home()?.flush()
    }

    /// Merges each partition into one sorted run, and frees all that nobody can read any more.
    pub fn compact(&self, mut progress: impl FnMut(Progress)) -> Result<()> {
        self.writable_home()?.compact(&mut progress)
    }

    /// The shape of the store, and counts since it was opened.
    pub fn stats(&self) -> Result<Stats> {
        self.home.stats()
    }

    /// Checks every file against its checksums, while other calls go on.
    ///
    /// Damage is no error: it is listed in [`Report::damage`].
    pub fn verify(&self, mut progress: impl FnMut(Progress)) -> Result<Report> {
        self.home.verify(&mut progress)
    }

    /// Copies the store as it is at one commit into the folder `to`, while other calls go on.
    ///
    /// If the folder holds an earlier backup of this store, only new files are copied, and that
    /// backup stays whole until this one is.
    pub fn backup(
        &self,
        to: impl AsRef<Path>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Report> {
        self.home.backup(to.as_ref(), &mut progress)
    }

    /// Changes the key or password of an encrypted store, atomically and without rewriting data.
    pub fn rekey(&self, secret: &Secret) -> Result<()> {
        self.writable_home()?.rekey(secret)
    }

    /// Closes the store now, and reports the errors that dropping it would only log.
    ///
    /// Its clones and handles then give [`Unavailable`](ErrorCode::Unavailable).
    pub fn close(self) -> Result<()> {
        self.socket.iter().for_each(|socket| socket.stop());
        self.remotes.iter().for_each(|route| route.backend.disconnect());
        self.home.close()
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Store").finish_non_exhaustive()
    }
}

/// What a store is restored from. See [`Options::restore`].
#[derive(Clone, Debug)]
pub struct Restore {
    pub(crate) backup: PathBuf,
    pub(crate) archive: Option<PathBuf>,
    pub(crate) until: Option<u64>,
}

impl Restore {
    /// Restores the backup in the folder `backup`.
    pub fn from_backup(backup: impl Into<PathBuf>) -> Self {
        Self { backup: backup.into(), archive: None, until: None }
    }

    /// Then replays the archived log segments in the folder `archive`. If that still lies where its
    /// store keeps it, the commits in that store's log follow.
    #[must_use]
    pub fn archive(self, archive: impl Into<PathBuf>) -> Self {
        Self { archive: Some(archive.into()), ..self }
    }

    /// Replays no commit above `version`.
    #[must_use]
    pub fn until(self, version: u64) -> Self {
        Self { until: Some(version), ..self }
    }
}

impl Options {
    /// Opens the store in `directory`.
    pub fn open(&self, directory: impl AsRef<Path>) -> Result<Store> {
        self.open_here(directory.as_ref(), Farewell::Prompt)
    }

    pub(crate) fn open_here(&self, directory: &Path, farewell: Farewell) -> Result<Store> {
        let remotes = self.routes()?;
        socket::refuse_host_without_lock(directory)?;
        let local = local::open(directory, self)?;
        let mut store = Store::new(local.clone(), remotes, self);
        if self.operator_socket && !self.settings.read_only {
            match Listener::start(directory, store.clone(), local, farewell) {
                Ok(listener) => store.socket = Some(Arc::new(listener)),
                // A full disk, or one that holds no sockets, must not keep the store from opening.
                Err(error) => {
                    tracing::warn!("no operator socket in {}: {error}", printable(directory));
                }
            }
        }
        Ok(store)
    }

    pub(crate) fn routes(&self) -> Result<Vec<Route>> {
        self.check_remotes()?;
        self.remotes.iter().map(|remote| self.route(remote)).collect()
    }

    #[cfg(feature = "etcd")]
    fn route(&self, remote: &Remote) -> Result<Route> {
        let backend = crate::remote::open(remote, self.surroundings.clock.clone())?;
        Ok(Route { buckets: remote.buckets.clone(), backend })
    }

    #[cfg(not(feature = "etcd"))]
    fn route(&self, remote: &Remote) -> Result<Route> {
        Err(ErrorCode::Unsupported.because(format!(
            "the remote {:?} needs etcd support, which this build lacks; \
             build ferrokv with `--features etcd`, which takes `protoc`",
            remote.name
        )))
    }

    /// Verifies a backup and makes a new store of it in `directory`, which must be empty or absent,
    /// as must any [`log_dir`](Self::log_dir).
    pub fn restore(
        &self,
        restore: &Restore,
        directory: impl AsRef<Path>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Report> {
        local::restore(restore, directory.as_ref(), self, &mut progress)
    }

    /// Copies what can be read of the store in `damaged` into a new store in `to`, which must be
    /// empty or absent. The original stays as it is.
    ///
    /// A [`log_dir`](Self::log_dir) is the original's. The new store has its log inside.
    pub fn repair(
        &self,
        damaged: impl AsRef<Path>,
        to: impl AsRef<Path>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Report> {
        local::repair(damaged.as_ref(), to.as_ref(), self, &mut progress)
    }
}
