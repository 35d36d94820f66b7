//! Opens the directories of a store, and those that a backup, a restore or a repair writes.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use ferrokv_protocol::settings::Locations;
use ferrokv_protocol::{ErrorCode, Result};

use super::locks::Locks;
use crate::base::printable;
use crate::options::Options;
use crate::runtime::{Directory, Ownership};

const MANIFEST: &str = "MANIFEST";
const LONGEST_MARK: u64 = 8 << 10;

/// A store's own directory and, with `log-dir`, that of its log.
#[derive(Clone)]
pub(super) struct StoreDirectories {
    pub(super) data: Directory,
    pub(super) log: Option<Directory>,
}

impl StoreDirectories {
    /// Opens and locks them as `options` ask, and creates them for a new store.
    pub(super) fn open(path: &Path, options: &Options) -> Result<(Self, Locks)> {
        let (settings, log_dir) = (&options.settings, options.log_dir.as_deref());
        log_dir.map_or(Ok(()), |log_dir| check_apart(log_dir, path))?;
        let creates = settings.create && !settings.read_only;
        let data =
            if creates { Directory::create(path, None) } else { Directory::open(path, "store") }?;
        let owner = owner_of(&data);
        let open_log =
            |log_dir: &Path| match data.has(MANIFEST) {
                false if creates => Directory::create(log_dir, owner),
                false => Err(ErrorCode::InvalidArgument
                    .because(format!("there is no store in {}", data.name))),
                true => open_log_dir(log_dir),
            };
        let log = log_dir.map(open_log).transpose()?;
        log.as_ref().map_or(Ok(()), |log| check_not_a_copy(&data, log))?;
        let found = Self { data, log };
        if settings.read_only {
            return Locks::for_reading(&found.all()).map(|locks| (found, locks));
        }
        let locks = Locks::for_writing(&found.all())?;
        Ok((
            Self {
                data: found.data.writable(owner),
                log: found.log.map(|log| log.writable(owner)),
            },
            locks,
        ))
    }

    /// In the order in which the engine expects them.
    pub(super) fn all(&self) -> Vec<Directory> {
        self.around(None)
    }

    /// The same for an admin task that reads the store and writes `target`.
    pub(super) fn for_task(&self, target: Option<Directory>) -> Vec<Directory> {
        let (data, log) =
            (self.data.clone().read_only(), self.log.clone().map(Directory::read_only));
        Self { data, log }.around(target)
    }

    fn around(&self, between: Option<Directory>) -> Vec<Directory> {
        [Some(self.data.clone()), between, self.log.clone()].into_iter().flatten().collect()
    }

    pub(super) fn locations(&self) -> Locations {
        let text = |directory: &Directory| directory.path.to_string_lossy().into_owned();
        Locations { data: text(&self.data), log: text(self.of_log()) }
    }

    /// The directory from which the paths of the log count.
    pub(super) fn of_log(&self) -> &Directory {
        self.log.as_ref().unwrap_or(&self.data)
    }
}

/// Opens the `log-dir` of a store that exists.
pub(super) fn open_log_dir(log_dir: &Path) -> Result<Directory> {
    if !log_dir.exists() {
        return Err(ErrorCode::InvalidArgument.because(format!(
            "log-dir names {}, which does not exist; is its device mounted?",
            printable(log_dir)
        )));
    }
    Directory::open(log_dir, "log")
}

/// Refuses a copy of a store's directory while the original still uses the same log, since each
/// would remove the other's commits. A store that has only moved passes.
fn check_not_a_copy(data: &Directory, log: &Directory) -> Result<()> {
    let mut mark = String::new();
    let read =
        log.open_file("STORE").and_then(|file| file.take(LONGEST_MARK).read_to_string(&mut mark));
    let Some((_, last_seen)) = read.ok().and_then(|_| mark.split_once('\n')) else { return Ok(()) };
    let original = Path::new(last_seen.trim_end_matches('\n'));
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    let uses_log_dir = |path: &Path| path.join(MANIFEST).is_file() && path.join("log").is_file();
    if !original.is_absolute()
        || identity(original) == identity(&data.path)
        || !(uses_log_dir(original) && uses_log_dir(&data.path))
    {
        return Ok(());
    }
    Err(ErrorCode::InvalidArgument.because(format!(
        "{} holds the log of another store, the one in {}; a copy of that store needs a log \
         folder of its own, and can take over this one only once the original has been moved away",
        log.name,
        printable(original)
    )))
}

/// Whose the files of the store in `directory` are, or are to be.
pub(super) fn owner_of(directory: &Directory) -> Option<Ownership> {
    owner_of_file(directory, MANIFEST)
        .or_else(|| Ownership::like_directory(&directory.path.metadata().ok()?))
}

pub(super) fn owner_of_file(directory: &Directory, name: &str) -> Option<Ownership> {
    Some(Ownership::like_file(&directory.open_file(name).ok()?.metadata().ok()?))
}

/// Refuses a `log-dir` that lies in the store's directory, or that directory in it.
pub(super) fn check_apart(log_dir: &Path, store: &Path) -> Result<()> {
    let (log, data) = (resolved(log_dir), resolved(store));
    if !log.starts_with(&data) && !data.starts_with(&log) {
        return Ok(());
    }
    Err(ErrorCode::InvalidArgument.because(format!(
        "log-dir names {}, which must lie apart from the store in {}; \
         leave the setting out to keep the log inside the store",
        printable(log_dir),
        printable(store)
    )))
}

/// Where `path` really is, or would be once it is created.
pub(super) fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_default();
    let resolve = |ancestor: &Path| {
        Some(ancestor.canonicalize().ok()?.join(absolute.strip_prefix(ancestor).ok()?))
    };
    absolute.ancestors().find_map(resolve).unwrap_or_default()
}

/// The directories on the way to some paths that do not exist yet, innermost first.
pub(super) struct Missing(Vec<PathBuf>);

impl Missing {
    pub(super) fn on_the_way_to<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Self {
        let mut missing = Vec::new();
        for path in paths.into_iter().filter_map(|path| std::path::absolute(path).ok()) {
            let absent =
                path.ancestors().take_while(|ancestor| ancestor.symlink_metadata().is_err());
            missing.extend(absent.map(Path::to_owned));
        }
        Self(missing)
    }

    /// Takes back their creation. That fails for one that holds anything, which is the one to keep.
    pub(super) fn remove_again(&self) {
        self.0.iter().for_each(|created| drop(std::fs::remove_dir(created)));
    }
}
