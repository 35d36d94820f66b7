//! Runs plugins as the `ferrokv` command does: with WASI, logging, variables and limits.
//!
//! There are three lifetimes, each a type. A [`Host`] lasts as long as the program. It loads a
//! [`Plugin`] once. Each run of that, and each request to it, gets a fresh [`Instance`].
//!
//! ```no_run
//! use ferrokv::runner::{Host, Instance, PluginSettings};
//! use ferrokv::{Grant, Options};
//!
//! # async fn run() -> ferrokv::Result<()> {
//! let options = Options::new();
//! let host = Host::new(&options, "data")?;
//! let settings = PluginSettings::new("logger", "sensor-log.wasm");
//! let plugin = host.load(&settings.grant(Grant::read_write("readings")))?;
//!
//! let store = options.open("data")?;
//! let status = Instance::new(&plugin, &store)?.run().await?;
//! # Ok(())
//! # }
//! ```
//!
//! The futures of this module need a tokio runtime, with its timers and I/O turned on. What plugins
//! log goes to `tracing` under the target `plugin`.
//!
//! With the feature `server`, a `Server` answers HTTP requests with plugins, and a `Supervisor`
//! keeps a whole set of plugins running.
//!
//! It uses `plugin`, `api`, `options`, `runtime` and `base`.

mod activity;
mod deadline;
mod exports;
mod host;
#[cfg(feature = "server")]
mod http;
mod imports;
mod instance;
mod log;
#[cfg(feature = "server")]
mod metrics;
#[cfg(feature = "server")]
mod outgoing;
mod output;
mod plugin;
mod private;
mod settings;
#[cfg(feature = "server")]
mod spin;
mod state;
#[cfg(feature = "server")]
mod supervisor;

pub use host::Host;
#[cfg(feature = "server")]
pub use http::Server;
pub use instance::Instance;
#[cfg(feature = "server")]
pub use metrics::serve_metrics;
pub use plugin::Plugin;
pub use settings::PluginSettings;
#[cfg(feature = "server")]
pub use settings::{AllowedHost, Restart, Route};
#[cfg(feature = "server")]
pub use supervisor::Supervisor;
