use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bytesize::ByteSize;
use ferrokv::runner::{Host, Plugin, PluginSettings, Route, Server};
use tokio::sync::oneshot;

use crate::globals::{Globals, StoreSettings};
use crate::listen::{self, MetricsFlag};
use crate::plugin::PluginFlags;
use crate::process::service::{self, Signals};

/// Serves a wasi:http plugin or a Spin app, with a fresh instance for each request
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv serve counter.wasm --grant default --addr 127.0.0.1:8080
  ferrokv serve spin.toml --var greeting=hello

--timeout counts for each request, and is 30s unless given. With a spin.toml,
--var sets one of its [variables], and the other flags count for each component.")]
pub struct Serve {
    /// The plugin, or the spin.toml of an app
    #[arg(value_name = "PLUGIN.wasm|spin.toml")]
    path: PathBuf,
    #[command(flatten)]
    plugin: PluginFlags,
    /// Where to listen. Port 0 picks a free one
    #[arg(long, value_name = "IP:PORT", default_value = listen::DEFAULT_ADDRESS)]
    addr: SocketAddr,
    /// Refuses a request with a larger body
    #[arg(long, value_name = "SIZE", default_value = "8MiB")]
    max_body: ByteSize,
    /// The most requests in hand at once; further ones wait
    #[arg(long, value_name = "N", default_value_t = 128)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_requests: u16,
    /// The most open connections; further ones wait
    #[arg(long, value_name = "N", default_value_t = 512)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,
    #[command(flatten)]
    metrics: MetricsFlag,
}

impl Serve {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let StoreSettings { options, directory } = globals.settings()?;
        // Before the store, so that a bad plugin or a port that is taken makes none.
        let plugins = self.load(&Host::new(&options, &directory)?)?;
        let listener = listen::bind(self.addr)?;
        let metrics = self.metrics.bind()?;

        let store = options.open_or_join(&directory)?;
        let server = Server::new(&store).max_connections(self.max_connections);
        plugins.iter().try_for_each(|plugin| server.add(plugin))?;
        service::run(store.clone(), |runtime| {
            metrics.start(runtime, &store)?;
            runtime.block_on(serve(&server, listener))
        })
    }

    fn load(&self, host: &Host) -> Result<Vec<Plugin>> {
        let is_manifest = self.path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        let handlers = if is_manifest {
            let components =
                PluginSettings::from_spin_manifest(host, &self.path, &self.plugin.variables)?;
            components.into_iter().map(|component| self.plugin.add_to(component)).collect()
        } else {
            vec![self.plugin.for_file(&self.path).route(Route::all())]
        };
        let load = |handler: PluginSettings| {
            host.load(&handler.max_body(self.max_body.as_u64()).max_requests(self.max_requests))
        };
        Ok(handlers.into_iter().map(load).collect::<Result<_, _>>()?)
    }
}

/// Serves until a signal comes, and then until the requests in hand end or a second one comes.
async fn serve(server: &Server, listener: TcpListener) -> Result<()> {
    let mut signals = Signals::all_stop()?;
    listen::announce(listener.local_addr()?)?;
    let (stop, stopped) = oneshot::channel::<()>();
    let two_signals = async {
        signals.next().await;
        drop(stop);
        signals.told_to_hurry().await;
    };
    tokio::select! {
        served = server.serve(listener, async { drop(stopped.await) }) => Ok(served?),
        () = two_signals => Ok(()),
    }
}
