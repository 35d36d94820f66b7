//! The operator socket, through which a command uses a store that another process has open.
//!
//! The process with the store is the host (`listener`, `session`), and those that connect are its
//! clients (`connection`, `client`, `proxy`). It uses `api`, `backend` and `base`.

mod address;
mod client;
mod connection;
mod handshake;
mod listener;
mod proxy;
mod session;
mod wire;

pub(crate) use client::Stay;
pub(crate) use connection::refuse_host_without_lock;
pub(crate) use listener::Listener;
pub(crate) use proxy::connect;
pub(crate) use session::ShutdownMode;
