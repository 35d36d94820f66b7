//! The flags of `serve`.

use std::net::SocketAddr;
use std::time::Duration;

use bytesize::ByteSize;

use super::outgoing::AllowedHost;
use crate::plugin::Plugin;

pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves a wasi:http plugin, with a fresh instance for each request
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv serve counter.wasm --grant default --addr 127.0.0.1:8080

--timeout counts for each request, and is 30s unless given.")]
pub struct Serve {
    #[command(flatten)]
    pub(super) plugin: Plugin,
    /// Where to listen. Port 0 picks a free one
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    pub(super) addr: SocketAddr,
    /// Refuses a request with a larger body
    #[arg(long, value_name = "SIZE", default_value = "8MiB")]
    pub(super) max_body: ByteSize,
    /// The most requests in hand at once; further ones wait
    #[arg(long, value_name = "N", default_value_t = 128)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) max_requests: u16,
    /// The most open connections; further ones wait
    #[arg(long, value_name = "N", default_value_t = 512)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) max_connections: u16,
    /// A host that the plugin may send requests to, on any port unless one is given
    #[arg(long = "allow-host", value_name = "HOST[:PORT]")]
    pub(super) allowed_hosts: Vec<AllowedHost>,
}

impl Serve {
    pub(super) fn timeout(&self) -> Duration {
        self.plugin.timeout.unwrap_or(DEFAULT_TIMEOUT)
    }
}
