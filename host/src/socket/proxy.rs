//! The backend whose buckets live in another process.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::writer::{Applied, Handle, Target};
use ferrokv_protocol::page::{Entry, Page};
use ferrokv_protocol::range::{Bounds, Order};
use ferrokv_protocol::report::{Progress, Report};
use ferrokv_protocol::stats::Stats;
use ferrokv_protocol::value::Value;
use ferrokv_protocol::{ErrorCode, Result};

use super::connection::Connection;
use super::wire::Call;
use crate::backend::{Backend, Pages, PrimaryBackend, ScopeKind, Txn, View, WatchStream};
use crate::base::{Secret, SecretBytes, printable};

/// The host's store, or with a handle a transaction, snapshot or cursor that the host keeps.
struct Proxy {
    connection: Arc<Connection>,
    handle: Option<Handle>,
}

/// The store in `directory` as its host serves it, if it has a host that answers.
pub(crate) fn connect(
    directory: &Path,
    secret: Option<&Secret>,
) -> Result<Option<Arc<dyn PrimaryBackend>>> {
    let Some(connection) = Connection::open(directory, secret)? else { return Ok(None) };
    Ok(Some(Arc::new(Proxy { connection: Arc::new(connection), handle: None })))
}

impl Proxy {
    fn target<'a>(&self, bucket: &'a str) -> Target<'a> {
        Target { view: self.handle, bucket }
    }

    fn open_handle(&self, call: &Call<'_>) -> Result<Self> {
        Ok(Self { connection: self.connection.clone(), handle: Some(self.connection.ask(call)?) })
    }

    fn handle(&self) -> Result<Handle> {
        self.handle.ok_or_else(|| ErrorCode::Closed.because("the handle is not open"))
    }
}

impl View for Proxy {
    fn get(&self, bucket: &str, key: &str) -> Result<Option<Entry>> {
        self.connection.ask(&Call::Get(self.target(bucket), key))
    }

    fn get_many(&self, bucket: &str, keys: &[&str]) -> Result<Vec<Option<Value>>> {
        self.connection.ask(&Call::GetMany(self.target(bucket), keys.to_vec()))
    }

    fn contains(&self, bucket: &str, key: &str) -> Result<bool> {
        self.connection.ask(&Call::Contains(self.target(bucket), key))
    }

    fn scan(
        self: Arc<Self>,
        bucket: &str,
        bounds: Bounds,
        order: Order,
        max_age: Option<Duration>,
    ) -> Result<Box<dyn Pages>> {
        Ok(Box::new(self.open_handle(&Call::Scan(self.target(bucket), bounds, order, max_age))?))
    }

    fn apply(&self, bucket: &str, steps: Steps<'_>) -> Result<Applied> {
        self.connection.call(&Call::Apply(self.target(bucket)), steps.0, &mut drop)
    }
}

impl Backend for Proxy {
    fn start(self: Arc<Self>, kind: ScopeKind, max_age: Option<Duration>) -> Result<Arc<dyn Txn>> {
        Ok(Arc::new(self.open_handle(&match kind {
            ScopeKind::Transaction => Call::Begin(max_age),
            ScopeKind::Snapshot => Call::Snapshot(max_age),
        })?))
    }

    fn subscribe(self: Arc<Self>, _: &str, _: Bounds) -> Result<Box<dyn WatchStream>> {
        Err(ErrorCode::Unsupported
            .because("a bucket cannot be watched through the operator socket"))
    }

    fn buckets(&self) -> Result<Vec<String>> {
        self.connection.ask(&Call::Buckets)
    }
}

impl PrimaryBackend for Proxy {
    fn sync(&self) -> Result<()> {
        self.connection.ask(&Call::Sync)
    }

    fn flush(&self) -> Result<()> {
        self.connection.ask(&Call::Flush)
    }

    fn compact(&self, progress: &mut dyn FnMut(Progress)) -> Result<()> {
        self.connection.call(&Call::Compact, &[], progress)
    }

    fn stats(&self) -> Result<Stats> {
        self.connection.ask(&Call::Stats)
    }

    fn verify(&self, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        self.connection.call(&Call::Verify, &[], progress)
    }

    fn backup(&self, to: &Path, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        // The host has a working directory of its own.
        let to = std::path::absolute(to).map_err(|error| {
            ErrorCode::InvalidArgument.because(format!("cannot use {:?}: {error}", printable(to)))
        })?;
        self.connection.call(&Call::Backup(to.as_os_str().as_bytes()), &[], progress)
    }

    fn rekey(&self, secret: &Secret) -> Result<()> {
        self.connection.ask(&match secret.bytes() {
            SecretBytes::Key(key) => Call::NewKey(**key),
            SecretBytes::Password(password) => Call::NewPassword(password),
        })
    }

    fn close(&self) -> Result<()> {
        self.connection.close();
        Ok(())
    }
}

impl Txn for Proxy {
    fn commit(&self) -> Result<u64> {
        self.connection.ask(&Call::Commit(self.handle()?))
    }

    fn release(&self) {
        if let Some(handle) = self.handle {
            // An error means that the connection has ended, and the handle with it.
            drop(self.connection.ask::<()>(&Call::Release(handle)));
        }
    }
}

impl Pages for Proxy {
    fn next(&mut self, limit: u32) -> Result<Page> {
        self.connection.ask::<Vec<Entry>>(&Call::Next(self.handle()?, limit)).map(Page::from_iter)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.release();
    }
}
