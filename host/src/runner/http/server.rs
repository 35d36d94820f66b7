//! The server that embedders see.

use std::fmt;
use std::net::TcpListener;
use std::sync::Arc;

use ferrokv_protocol::Result;

use super::endpoint::Endpoint;
use super::listener;
use super::router::{Router, Sender};
use crate::api::Store;
use crate::base::PluginState;
use crate::runner::outgoing::Target;
use crate::runner::plugin::Plugin;
use crate::runner::settings::PluginSettings;

/// Answers HTTP/1.1 requests with plugins, each on its routes and each request with a fresh
/// instance. Clones share the plugins.
#[derive(Clone)]
pub struct Server {
    store: Store,
    router: Arc<Router>,
    max_connections: u16,
}

impl Server {
    /// A server with no plugin yet.
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), router: Arc::default(), max_connections: 512 }
    }

    /// The most open connections. Further ones wait. 512 by default.
    #[must_use]
    pub fn max_connections(self, connections: u16) -> Self {
        Self { max_connections: connections.max(1), ..self }
    }

    /// Serves a handler on its routes, in place of any with the same name. Requests in hand end with
    /// the plugin that they began with.
    pub fn add(&self, plugin: &Plugin) -> Result<()> {
        self.router.mount(&plugin.settings, Some(Endpoint::new(plugin, &self.store)?));
        plugin.activity.enrol(&self.store);
        plugin.activity.set_state(PluginState::Serving);
        Ok(())
    }

    /// Answers 503 on the routes of a handler that is not loaded.
    pub(crate) fn reserve(&self, settings: &PluginSettings) {
        self.router.mount(settings, None);
    }

    pub(crate) fn remove(&self, name: &str) {
        self.router.unmount(name);
    }

    /// Serves until `stop` is ready, and then until the requests in hand have ended.
    pub async fn serve(&self, listener: TcpListener, stop: impl Future<Output = ()>) -> Result<()> {
        let router = self.router.clone();
        let answer = move |request, address| {
            router.clone().answer(request, Target::Routed, Sender { address, depth: 0 })
        };
        let connections = listener::serve(listener, self.max_connections, answer, stop).await?;
        tracing::info!("stopping once the requests in hand have ended");
        let has_connections = connections.count() > 0;
        let ended = tokio::time::timeout(self.router.time_limit(), connections.shutdown()).await;
        if has_connections && ended.is_err() {
            tracing::warn!("some connections did not end in time");
        }
        self.router.idle().await;
        Ok(())
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Server").finish_non_exhaustive()
    }
}
