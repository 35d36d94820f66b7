//! The operator socket, through which a command uses a store that another process has open.
//!
//! The process with the store is the host (`listener`, `session`), and those that connect are its
//! clients (`connection`, `proxy`). It uses `api`, `backend` and `base`.

mod address;
mod connection;
mod handshake;
mod listener;
mod proxy;
mod session;
mod wire;

pub(crate) use connection::refuse_host_without_lock;
pub(crate) use listener::{Listener, ShutdownMode};
pub(crate) use proxy::connect;
