//! The settings of one plugin.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
#[cfg(feature = "server")]
use std::time::Duration;

use super::origin::Origin;
#[cfg(feature = "server")]
use super::{
    allowed_host::AllowedHost,
    http::HttpSettings,
    route::Route,
    schedule::{Restart, Schedule},
};
use crate::plugin::{Grant, PluginLimits};

/// A plugin's file, and all that the plugin is given. It gets nothing that is not named here.
#[derive(Clone, PartialEq)]
pub struct PluginSettings {
    pub(crate) name: String,
    pub(crate) file: PathBuf,
    pub(crate) origin: Origin,
    pub(crate) grants: Vec<Grant>,
    pub(crate) limits: PluginLimits,
    pub(crate) arguments: Vec<String>,
    pub(crate) environment: BTreeMap<String, String>,
    pub(crate) variables: BTreeMap<String, String>,
    /// Texts that must not appear in the log.
    pub(crate) secrets: Vec<String>,
    pub(crate) folders: Vec<Folder>,
    pub(crate) is_strict: bool,
    #[cfg(feature = "server")]
    pub(crate) http: HttpSettings,
    #[cfg(feature = "server")]
    pub(crate) schedule: Schedule,
}

/// A folder that a plugin may read.
#[derive(Clone)]
pub(crate) struct Folder {
    /// It may be a temporary folder, which goes with the last reference.
    pub(crate) host: Arc<dyn AsRef<Path> + Send + Sync>,
    pub(crate) guest: String,
}

impl Folder {
    pub(crate) fn path(&self) -> &Path {
        (*self.host).as_ref()
    }
}

impl PartialEq for Folder {
    fn eq(&self, other: &Self) -> bool {
        self.path() == other.path() && self.guest == other.guest
    }
}

impl PluginSettings {
    /// The `wasi:cli` command in `file`, which the log calls `name`.
    pub fn new(name: impl Into<String>, file: impl Into<PathBuf>) -> Self {
        Self {
            name: name.into(),
            file: file.into(),
            origin: Origin::Settings,
            grants: Vec::new(),
            limits: PluginLimits::default(),
            arguments: Vec::new(),
            environment: BTreeMap::new(),
            variables: BTreeMap::new(),
            secrets: Vec::new(),
            folders: Vec::new(),
            is_strict: false,
            #[cfg(feature = "server")]
            http: HttpSettings::default(),
            #[cfg(feature = "server")]
            schedule: Schedule::default(),
        }
    }

    /// What the log calls the plugin.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the plugin answers HTTP requests. If not, it is a command.
    pub fn is_handler(&self) -> bool {
        #[cfg(feature = "server")]
        return self.http.is_handler;
        #[cfg(not(feature = "server"))]
        false
    }

    /// Lets the plugin open a bucket.
    #[must_use]
    pub fn grant(mut self, grant: Grant) -> Self {
        self.grants.push(grant);
        self
    }

    /// The limits of each instance. The time counts for one run, or for one request, which has
    /// 30 seconds by default.
    #[must_use]
    pub fn limits(self, limits: PluginLimits) -> Self {
        Self { limits, ..self }
    }

    /// Adds an argument. The first that the plugin sees is the name of its file.
    #[must_use]
    pub fn arg(mut self, argument: impl Into<String>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    /// Sets an environment variable.
    #[must_use]
    pub fn env(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.environment.insert(name.into(), value.into());
        self
    }

    /// Sets a variable of `wasi:config` and of Spin's `variables`.
    #[must_use]
    pub fn var(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }

    /// Like [`var`](Self::var), for a value that the log must not show.
    #[must_use]
    pub fn secret_var(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        let value = value.into();
        self.secrets.push(value.clone());
        self.var(name, value)
    }

    /// Lets the plugin read the folder `host`, under the path `guest`.
    ///
    /// Loading fails if the folder holds the store, its keys, its settings or the code cache.
    #[must_use]
    pub fn dir(mut self, host: impl Into<PathBuf>, guest: impl Into<String>) -> Self {
        self.folders.push(Folder { host: Arc::new(host.into()), guest: guest.into() });
        self
    }

    /// Whether a plugin is refused if it imports what the host does not serve. By default it loads,
    /// and is stopped if it calls such a function.
    #[must_use]
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// Runs the plugin as `ferrokv run` does: it has the standard streams of this process, and hints
    /// name the flags of that command. By default it has no input, and its output goes to the log.
    #[must_use]
    pub fn in_foreground(self) -> Self {
        Self { origin: Origin::CommandLine, ..self }
    }
}

#[cfg(feature = "server")]
impl PluginSettings {
    /// Lets the plugin send HTTP requests to a host.
    #[must_use]
    pub fn allow_host(mut self, host: AllowedHost) -> Self {
        self.http.allowed_hosts.push(host);
        self
    }

    /// Makes the plugin a `wasi:http` handler, which answers on `route`.
    #[must_use]
    pub fn route(mut self, route: Route) -> Self {
        self.http.is_handler = true;
        self.http.routes.push(route);
        self
    }

    /// The most requests that a handler has in hand at once, each with its own memory. Further ones
    /// wait. 16 by default.
    #[must_use]
    pub fn max_requests(mut self, requests: u16) -> Self {
        self.http.max_requests = requests.max(1);
        self
    }

    /// The bytes in the largest body of a request that a handler takes. 8 MiB by default.
    #[must_use]
    pub fn max_body(mut self, bytes: u64) -> Self {
        self.http.max_body = bytes;
        self
    }

    /// When a supervisor starts the command again. By default it does after a failure.
    #[must_use]
    pub fn restart(self, policy: Restart) -> Self {
        Self { schedule: Schedule::Continuous(policy), ..self }
    }

    /// Has a supervisor run the command at once and then at this interval, in place of restarts.
    /// A run that is due while the last one goes on is left out.
    #[must_use]
    pub fn every(self, interval: Duration) -> Self {
        Self { schedule: Schedule::Periodic(interval.max(Duration::from_millis(1))), ..self }
    }
}

/// Arguments and variables are left out, since they may be secret.
impl fmt::Debug for PluginSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("PluginSettings")
            .field("name", &self.name)
            .field("file", &self.file)
            .field("grants", &self.grants)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}
