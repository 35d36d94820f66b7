//! The set of plugins that runs, and the way from one set to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use ferrokv_protocol::{ErrorCode, Result};
use tokio::sync::oneshot;
use tracing::Level;
use xxhash_rust::xxh3::xxh3_128;

use super::keeper::Keeper;
use crate::api::Store;
use crate::base::PluginState;
use crate::runner::activity::Activity;
use crate::runner::host::Host;
use crate::runner::http::Server;
use crate::runner::plugin::Plugin;
use crate::runner::settings::PluginSettings;
use crate::runtime::code::PluginFile;

/// The compiler recurses, and this is what it has on a main thread.
const LOADER_STACK: usize = 8 << 20;

/// Runs many plugins over one store, as `ferrokv up` does: commands by their schedules, and handlers
/// on its [`server`](Self::server). [`Store::plugins`] tells how each is doing.
///
/// ```no_run
/// use ferrokv::Options;
/// use ferrokv::runner::{Host, PluginSettings, Supervisor};
///
/// # async fn run(stop: impl Future<Output = ()>) -> Result<(), Box<dyn std::error::Error>> {
/// let options = Options::from_file("gateway.toml")?;
/// let store = options.open("data")?;
/// let mut supervisor = Supervisor::new(Host::new(&options, "data")?, &store);
/// supervisor.apply(PluginSettings::from_file("gateway.toml")?).await?;
///
/// let listener = std::net::TcpListener::bind("127.0.0.1:8080")?;
/// supervisor.server().serve(listener, stop).await?;
/// supervisor.stop().await;
/// store.close()?;
/// # Ok(())
/// # }
/// ```
pub struct Supervisor {
    host: Host,
    store: Store,
    server: Server,
    members: BTreeMap<String, Member>,
}

struct Member {
    settings: PluginSettings,
    activity: Arc<Activity>,
    /// The hash of its file, if that was loaded.
    digest: Option<u128>,
    /// Only a command has one.
    keeper: Option<Keeper>,
}

impl Supervisor {
    /// A supervisor with no plugin yet.
    pub fn new(host: Host, store: &Store) -> Self {
        Self { host, store: store.clone(), server: Server::new(store), members: BTreeMap::new() }
    }

    /// The most open connections of its [`server`](Self::server). 512 by default.
    #[must_use]
    pub fn max_connections(self, connections: u16) -> Self {
        Self { server: self.server.max_connections(connections), ..self }
    }

    /// The server that has the handlers. It answers once it is given a listener.
    pub fn server(&self) -> Server {
        self.server.clone()
    }

    /// Makes `plugins` the set that runs. It stops those that are not among them, and then loads and
    /// starts, in order, each that is new or whose settings or file have changed.
    ///
    /// A plugin that fails to load is logged, and the rest go on. If it was running, it goes on as it
    /// was. Two plugins of one name are an error, which changes nothing.
    pub async fn apply(&mut self, plugins: Vec<PluginSettings>) -> Result<()> {
        let mut names = BTreeSet::new();
        if let Some(twin) = plugins.iter().find(|plugin| !names.insert(plugin.name.clone())) {
            let cause = format!("two plugins have the name {:?}", twin.name);
            return Err(ErrorCode::InvalidArgument.because(cause));
        }
        let unwanted: Vec<_> =
            self.members.keys().filter(|it| !names.contains(*it)).cloned().collect();
        self.stop_members(&unwanted).await;
        // So that all are listed, and no route goes to the wrong plugin, while the first ones load.
        for settings in &plugins {
            if !self.members.contains_key(&settings.name) {
                self.add_unloaded(settings, Activity::new(settings));
            }
        }
        for settings in &plugins {
            self.update(settings).await;
        }
        Ok(())
    }

    /// Stops every plugin, and returns once no command runs. Dropping a supervisor does not wait.
    pub async fn stop(mut self) {
        let names: Vec<_> = self.members.keys().cloned().collect();
        self.stop_members(&names).await;
    }

    async fn stop_members(&mut self, names: &[String]) {
        names.iter().for_each(|name| self.server.remove(name));
        let keepers = || names.iter().filter_map(|name| self.members.get(name)?.keeper.as_ref());
        keepers().for_each(Keeper::tell_to_stop);
        for keeper in keepers() {
            keeper.stop().await;
        }
        // Only now, so that if this future is dropped, the next one waits for them.
        self.members.retain(|name, _| !names.contains(name));
    }

    fn add_unloaded(&mut self, settings: &PluginSettings, activity: Arc<Activity>) {
        activity.enrol(&self.store);
        match settings.is_handler() {
            true => self.server.reserve(settings),
            false => self.server.remove(&settings.name),
        }
        let member = Member { settings: settings.clone(), activity, digest: None, keeper: None };
        self.members.insert(settings.name.clone(), member);
    }

    async fn update(&mut self, settings: &PluginSettings) {
        let old = self.members.get(&settings.name);
        let unchanged = old.filter(|member| member.settings == *settings);
        let activity = unchanged.map_or_else(|| Activity::new(settings), |it| it.activity.clone());
        let loaded =
            self.load(settings, unchanged.and_then(|it| it.digest), activity.clone()).await;
        let started = match (loaded, old.filter(|member| member.digest.is_some())) {
            (Ok(None), _) => return,
            (Err(error), Some(running)) => {
                let cause = activity.log.clean(error.message());
                return running
                    .activity
                    .report_error(&format!("the old code goes on, since {cause}"));
            }
            (Err(error), None) => Err(error),
            (Ok(Some(loaded)), running) => {
                // A command never runs twice at once.
                if let Some(keeper) = running.and_then(|member| member.keeper.as_ref()) {
                    keeper.stop().await;
                }
                self.start(settings, loaded)
            }
        };
        if let Err(error) = started {
            activity.report_error(&format!("the plugin was not loaded: {error}"));
            activity.set_state(PluginState::Failed);
            self.add_unloaded(settings, activity);
        }
    }

    fn start(
        &mut self,
        settings: &PluginSettings,
        Loaded { plugin, digest }: Loaded,
    ) -> Result<()> {
        let activity = plugin.activity.clone();
        activity.enrol(&self.store);
        let keeper = if settings.is_handler() {
            self.server.add(&plugin)?;
            None
        } else {
            self.server.remove(&settings.name);
            Some(Keeper::start(plugin, self.store.clone()))
        };
        activity.log.host_says(Level::INFO, "started");
        let member = Member { settings: settings.clone(), activity, digest: Some(digest), keeper };
        self.members.insert(settings.name.clone(), member);
        Ok(())
    }

    /// Loads the plugin on another thread, unless its file has the hash `running`.
    async fn load(
        &self,
        settings: &PluginSettings,
        running: Option<u128>,
        activity: Arc<Activity>,
    ) -> Result<Option<Loaded>> {
        let host = self.host.clone();
        let settings = settings.clone();
        let load = move || {
            let file = PluginFile::read(&settings.file)?;
            let digest = xxh3_128(file.wasm());
            if running == Some(digest) {
                return Ok(None);
            }
            Ok(Some(Loaded { plugin: host.load_file(&settings, &file, activity)?, digest }))
        };
        let (finish, finished) = oneshot::channel();
        let thread =
            std::thread::Builder::new().name("ferrokv-load".into()).stack_size(LOADER_STACK);
        thread
            .spawn(move || drop(finish.send(load())))
            .map_err(|error| ErrorCode::Other.because(format!("cannot start a thread: {error}")))?;
        finished.await.unwrap_or_else(|_| Err(ErrorCode::Other.because("the compiler failed")))
    }
}

struct Loaded {
    plugin: Plugin,
    digest: u128,
}

impl fmt::Debug for Supervisor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Supervisor").finish_non_exhaustive()
    }
}
