//! The connections that one process has to a store's host.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use ferrokv_protocol::{Error, ErrorCode, Result};
use parking_lot::Mutex;

use super::connection::Connection;
use super::wire::Call;
use crate::base::{Secret, printable};

/// Calls on one connection take turns, so it takes several for commits to share a sync.
const MOST_FOR_CALLS: usize = 16;
/// A watcher has a connection to itself, and each costs the host a thread and a descriptor.
const MOST_WATCHERS: usize = 64;

/// How long a client means to use the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stay {
    /// For one piece of work, on one connection.
    Visit,
    /// For good. It connects anew as it needs to, even to the next host of the store.
    Reside,
}

pub(super) struct Client {
    directory: PathBuf,
    secret: Option<Secret>,
    stay: Stay,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// A call or a handle that uses one of these holds a reference to it.
    for_calls: Vec<Arc<Connection>>,
    for_watchers: Vec<Weak<Connection>>,
    /// Whether the log has been told that the host is gone.
    has_warned: bool,
    is_closed: bool,
}

impl Client {
    /// Connects to the store's host, if it has one that is not on its way out.
    pub(super) fn open(
        directory: &Path,
        secret: Option<&Secret>,
        stay: Stay,
    ) -> Result<Option<Self>> {
        let Some(first) = enter(directory, secret, stay)? else { return Ok(None) };
        Ok(Some(Self {
            directory: std::path::absolute(directory).unwrap_or_else(|_| directory.into()),
            secret: secret.cloned(),
            stay,
            state: Mutex::new(State { for_calls: vec![first], ..State::default() }),
        }))
    }

    /// The connection for the next call, and for the handle that it may give.
    pub(super) fn for_call(&self) -> Result<Arc<Connection>> {
        let mut state = self.state.lock();
        let least_used = loop {
            let by_use = state.for_calls.iter().enumerate();
            match by_use.min_by_key(|(_, connection)| Arc::strong_count(connection)) {
                Some((index, it)) if self.stay == Stay::Reside && it.has_ended() => {
                    state.for_calls.swap_remove(index);
                }
                found => break found.map(|(_, connection)| connection),
            }
        };
        let is_free = least_used.is_some_and(|connection| Arc::strong_count(connection) == 1);
        let least_used = least_used.cloned();
        let may_add = self.stay == Stay::Reside && state.for_calls.len() < MOST_FOR_CALLS;
        if let Some(connection) = least_used.as_ref().filter(|_| is_free || !may_add) {
            return Ok(connection.clone());
        }
        match self.connect(&mut state) {
            Ok(connection) => {
                state.for_calls.push(connection.clone());
                Ok(connection)
            }
            Err(error) => least_used.ok_or(error),
        }
    }

    /// A connection that nothing else uses, since a wait for events holds it.
    pub(super) fn for_watcher(&self) -> Result<Arc<Connection>> {
        let mut state = self.state.lock();
        state.for_watchers.retain(|connection| connection.strong_count() > 0);
        if state.for_watchers.len() == MOST_WATCHERS {
            return Err(ErrorCode::LimitExceeded.because(format!(
                "a process may have {MOST_WATCHERS} watchers through the operator socket"
            )));
        }
        let connection = self.connect(&mut state)?;
        state.for_watchers.push(Arc::downgrade(&connection));
        Ok(connection)
    }

    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        let watchers = state.for_watchers.iter().filter_map(Weak::upgrade);
        watchers.chain(state.for_calls.iter().cloned()).for_each(|connection| connection.close());
    }

    fn connect(&self, state: &mut State) -> Result<Arc<Connection>> {
        if state.is_closed {
            return Err(ErrorCode::Unavailable.because("the store is closed"));
        }
        let entered = enter(&self.directory, self.secret.as_ref(), self.stay);
        let entered = entered.and_then(|connection| connection.ok_or_else(|| self.gone()));
        if let (Err(error), false) = (&entered, state.has_warned) {
            tracing::warn!("{error}; calls to the store fail until it has a host again");
        }
        state.has_warned = entered.is_err();
        entered
    }

    fn gone(&self) -> Error {
        ErrorCode::Unavailable
            .because(format!("the host of {} has gone away", printable(&self.directory)))
    }
}

fn enter(directory: &Path, secret: Option<&Secret>, stay: Stay) -> Result<Option<Arc<Connection>>> {
    let Some(connection) = Connection::open(directory, secret)? else { return Ok(None) };
    // A host that does not know the call refuses it with another code, and serves all else.
    let is_refused = stay == Stay::Reside
        && connection.ask::<()>(&Call::Reside).is_err_and(|it| it.code() == ErrorCode::Unavailable);
    Ok((!is_refused).then(|| Arc::new(connection)))
}
