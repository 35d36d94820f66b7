//! The folder that keeps native code between runs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rustix::io::Errno;
use wasmtime::Engine;
use wasmtime::component::Component;

use super::file::{CheckedFile, Exposure, Unusable};
use super::name;
use crate::base::printable;

pub(super) const CHOOSE_ANOTHER: &str =
    "name a folder of this user's own in FERROKV_CACHE_DIR or the setting `cache-dir`";

pub(super) struct Cache {
    pub(super) folder: Option<PathBuf>,
}

/// Why the cache has no code to give.
pub(super) enum Miss {
    /// It has not been compiled yet.
    Absent(String),
    /// Its file cannot be used, and another can take its place.
    BadFile(String),
    /// The folder as a whole cannot be used.
    BadFolder { cause: String, remedy: String },
}

impl Cache {
    /// The `chosen` folder, or `FERROKV_CACHE_DIR`, or `ferrokv` in the user's cache folder.
    pub(super) fn new(chosen: Option<&Path>) -> Self {
        let variable =
            |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let usual = || {
            let home = || Some(variable("HOME")?.join(".cache"));
            Some(variable("XDG_CACHE_HOME").or_else(home)?.join("ferrokv"))
        };
        let chosen = chosen.filter(|folder| !folder.as_os_str().is_empty());
        let folder = chosen.map(Path::to_owned).or_else(|| variable("FERROKV_CACHE_DIR"));
        Self { folder: folder.or_else(usual).and_then(|folder| std::path::absolute(folder).ok()) }
    }

    pub(super) fn load(&self, engine: &Engine, name: &str) -> Result<Component, Miss> {
        let folder = self.trusted_folder()?;
        let file = CheckedFile::open(folder, name).map_err(|unusable| match unusable {
            Unusable::Missing => Miss::Absent(absence(folder, name)),
            Unusable::Faulty(fault) => Miss::BadFile(fault),
        })?;
        let loaded = file.map(engine).or_else(|refusal| {
            if matches!(refusal.downcast_ref(), Some(&Errno::ACCESS | &Errno::PERM)) {
                self.warn(&format!(
                    "code cannot be run from {}, as on a file system mounted `noexec`, so each \
                     start copies it into memory; {CHOOSE_ANOTHER}",
                    printable(folder)
                ));
            }
            file.copy(engine)
        });
        loaded.map_err(|error| {
            let path = printable(&folder.join(name));
            Miss::BadFile(format!("{path} cannot be loaded: {}", error.root_cause()))
        })
    }

    /// The folder, unless another user could put code there. It need not exist yet.
    fn trusted_folder(&self) -> Result<&Path, Miss> {
        let folder = self.folder.as_deref().ok_or_else(|| Miss::BadFolder {
            cause: "there is no folder for compiled code, since HOME is not set".into(),
            remedy: CHOOSE_ANOTHER.into(),
        })?;
        let Some(exposure) = folder.metadata().ok().as_ref().and_then(Exposure::of) else {
            return Ok(folder);
        };
        let folder = printable(folder);
        Err(Miss::BadFolder {
            cause: format!("the code cache {folder} {exposure}"),
            remedy: match exposure {
                Exposure::Mode(_) => format!("run `chmod go-w {folder}`, or {CHOOSE_ANOTHER}"),
                Exposure::Owner(_) => CHOOSE_ANOTHER.into(),
            },
        })
    }

    /// Warns once for each folder: the engine and every plugin would meet the same trouble.
    pub(super) fn warn(&self, message: &str) {
        static WARNED: Mutex<BTreeSet<Option<PathBuf>>> = Mutex::new(BTreeSet::new());
        if WARNED.lock().insert(self.folder.clone()) {
            tracing::warn!("{message}");
        } else {
            tracing::debug!("{message}");
        }
    }
}

fn absence(folder: &Path, name: &str) -> String {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut ages = entries.filter_map(|entry| name::compiler_age(entry.file_name().to_str()?));
    let missing = format!("{} is missing", printable(&folder.join(name)));
    match ages.any(|age| age.is_ne()) {
        true => format!("{missing}: the folder holds code from another version of ferrokv"),
        false => missing,
    }
}
