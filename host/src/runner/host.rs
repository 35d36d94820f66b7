//! What all the plugins of a program share.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::Mutex;

use super::activity::Activity;
use super::plugin::Plugin;
use super::private::PrivatePaths;
use super::settings::{Folder, PluginSettings};
use crate::base::printable;
use crate::options::Options;
use crate::plugin::Sandbox;
use crate::runtime::code::{PluginFile, Role};

/// What a handler has for a request, unless its limits say otherwise.
pub(super) const REQUEST_TIME: Duration = Duration::from_secs(30);

/// Loads plugins for one store. Clones share the engines that run them.
#[derive(Clone)]
pub struct Host(Arc<Shared>);

struct Shared {
    cache_dir: Option<PathBuf>,
    private: PrivatePaths,
    /// Each is made when the first plugin needs it.
    sandboxes: Mutex<Vec<(Role, Sandbox)>>,
}

impl Host {
    /// A host for the store that `options` open in `directory`.
    ///
    /// It does not open the store. It uses the code cache of `options`, and learns from them which
    /// files a plugin must never be given.
    pub fn new(options: &Options, directory: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(Arc::new(Shared {
            cache_dir: options.env.cache_dir.clone(),
            private: PrivatePaths::new(options, directory.as_ref())?,
            sandboxes: Mutex::default(),
        })))
    }

    /// Compiles a plugin, unless the cache has its code, and links it. This can block for a minute.
    pub fn load(&self, settings: &PluginSettings) -> Result<Plugin> {
        self.load_file(settings, &PluginFile::read(&settings.file)?, Activity::new(settings))
    }

    pub(super) fn load_file(
        &self,
        settings: &PluginSettings,
        file: &PluginFile,
        activity: Arc<Activity>,
    ) -> Result<Plugin> {
        settings.folders.iter().try_for_each(|folder| self.check_folder(folder))?;
        let mut settings = settings.clone();
        if settings.is_handler() {
            settings.limits.time.get_or_insert(REQUEST_TIME);
        }
        Plugin::load(settings, file, self.sandbox(file.role())?, activity)
    }

    pub(super) fn private_paths(&self) -> &PrivatePaths {
        &self.0.private
    }

    fn check_folder(&self, folder: &Folder) -> Result<()> {
        self.private_paths().check(folder.path())?;
        folder.path().read_dir().map(drop).map_err(|error| {
            let folder = printable(folder.path());
            ErrorCode::InvalidArgument.because(format!("cannot open the folder {folder}: {error}"))
        })
    }

    fn sandbox(&self, role: Role) -> Result<Sandbox> {
        let mut sandboxes = self.0.sandboxes.lock();
        if let Some((_, sandbox)) = sandboxes.iter().find(|(known, _)| *known == role) {
            return Ok(sandbox.clone());
        }
        let sandbox = Sandbox::in_role(role)?.with_cache_in(self.0.cache_dir.clone());
        sandboxes.push((role, sandbox.clone()));
        Ok(sandbox)
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Host").finish_non_exhaustive()
    }
}
