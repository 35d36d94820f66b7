//! What the operator says of a plugin: its file, what it is given, and when it runs.
//!
//! It uses no other part of `runner`.

#[cfg(feature = "server")]
mod allowed_host;
#[cfg(feature = "server")]
mod file;
#[cfg(feature = "server")]
mod http;
mod origin;
mod plugin;
#[cfg(feature = "server")]
mod route;
#[cfg(feature = "server")]
mod schedule;

#[cfg(feature = "server")]
pub use allowed_host::AllowedHost;
#[cfg(feature = "server")]
pub(super) use allowed_host::OWN_HOST;
#[cfg(feature = "server")]
pub(super) use http::FixedResponse;
pub(super) use origin::Origin;
pub(super) use plugin::Folder;
pub use plugin::PluginSettings;
#[cfg(feature = "server")]
pub use route::Route;
#[cfg(feature = "server")]
pub(super) use route::RouteMatch;
#[cfg(feature = "server")]
pub use schedule::Restart;
#[cfg(feature = "server")]
pub(super) use schedule::Schedule;
