//! An HTTP/1.1 server in front of `wasi:http` plugins.
//!
//! It owns the routes, and the limits on connections and requests. It uses the `instance` of
//! `runner`, and what that uses.

mod endpoint;
mod fairness;
pub(super) mod listener;
pub(super) mod response;
mod router;
mod server;
mod spin_headers;

pub use server::Server;
