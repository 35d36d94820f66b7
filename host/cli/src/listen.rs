//! The ports that a host listens on.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};

use anyhow::{Context, Result};
use ferrokv::Store;
use ferrokv::runner::serve_metrics;
use tokio::runtime::Runtime;

use crate::output;

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))
}

/// Scripts wait for this line, and read the port from it.
pub fn announce(address: SocketAddr) -> io::Result<()> {
    writeln!(io::stdout(), "listening on http://{address}")
}

#[derive(clap::Args)]
pub struct MetricsFlag {
    /// Serves /metrics for Prometheus, and /healthz. Port 0 picks a free one
    #[arg(long, value_name = "IP:PORT")]
    metrics_addr: Option<SocketAddr>,
}

/// The port for the metrics, if they were asked for.
pub struct Metrics(Option<TcpListener>);

impl MetricsFlag {
    /// Comes before the store is opened, so that a port that is taken makes no store.
    pub fn bind(&self) -> Result<Metrics> {
        self.metrics_addr.map(bind).transpose().map(Metrics)
    }
}

impl Metrics {
    /// Serves for as long as `runtime` runs.
    pub fn start(self, runtime: &Runtime, store: &Store) -> Result<()> {
        let Some(listener) = self.0 else { return Ok(()) };
        // Not on standard output, which under `run` is the plugin's.
        output::note(format!("metrics on http://{}/metrics", listener.local_addr()?));
        let store = store.clone();
        runtime.spawn(async move {
            if let Err(error) = serve_metrics(&store, listener).await {
                tracing::error!("there are no metrics: {error}");
            }
        });
        Ok(())
    }
}
