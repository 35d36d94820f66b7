//! The backend whose buckets live in another process.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::{Applied, Handle, Target};
use ferrokv_protocol::page::Page;
use ferrokv_protocol::range::Bounds;

use super::line::Line;
use super::wire::Call;
use crate::backend::{Backend, Feed, Held, Home, Pages, ScopeKind, View};
use crate::runtime::printable;
use crate::secret::Kind;
use crate::{Entry, ErrorCode, Order, Progress, Report, Result, Secret, Stats, Value};

/// The host's store, or with a handle a transaction, snapshot or cursor that the host keeps.
struct Proxy {
    line: Arc<Line>,
    handle: Option<Handle>,
}

pub(super) fn connect(directory: &Path, secret: Option<&Secret>) -> Result<Option<Arc<dyn Home>>> {
    let Some(line) = Line::open(directory, secret)? else { return Ok(None) };
    Ok(Some(Arc::new(Proxy { line: Arc::new(line), handle: None })))
}

impl Proxy {
    fn target<'a>(&self, bucket: &'a str) -> Target<'a> {
        Target { view: self.handle, bucket }
    }

    fn lease(&self, call: &Call<'_>) -> Result<Self> {
        Ok(Self { line: self.line.clone(), handle: Some(self.line.ask(call)?) })
    }

    fn handle(&self) -> Result<Handle> {
        self.handle.ok_or_else(|| ErrorCode::Closed.because("the handle is not open"))
    }
}

impl View for Proxy {
    fn get(&self, bucket: &str, key: &str) -> Result<Option<Entry>> {
        self.line.ask(&Call::Get(self.target(bucket), key))
    }

    fn get_many(&self, bucket: &str, keys: &[&str]) -> Result<Vec<Option<Value>>> {
        self.line.ask(&Call::GetMany(self.target(bucket), keys.to_vec()))
    }

    fn contains(&self, bucket: &str, key: &str) -> Result<bool> {
        self.line.ask(&Call::Contains(self.target(bucket), key))
    }

    fn scan(
        self: Arc<Self>,
        bucket: &str,
        bounds: Bounds,
        order: Order,
        max_age: Option<Duration>,
    ) -> Result<Box<dyn Pages>> {
        Ok(Box::new(self.lease(&Call::Scan(self.target(bucket), bounds, order, max_age))?))
    }

    fn apply(&self, bucket: &str, steps: Steps<'_>) -> Result<Applied> {
        self.line.call(&Call::Apply(self.target(bucket)), steps.0, &mut drop)
    }
}

impl Backend for Proxy {
    fn start(self: Arc<Self>, kind: ScopeKind, max_age: Option<Duration>) -> Result<Arc<dyn Held>> {
        Ok(Arc::new(self.lease(&match kind {
            ScopeKind::Transaction => Call::Begin(max_age),
            ScopeKind::Snapshot => Call::Snapshot(max_age),
        })?))
    }

    fn subscribe(self: Arc<Self>, _: &str, _: Bounds) -> Result<Box<dyn Feed>> {
        Err(ErrorCode::Unsupported
            .because("a bucket cannot be watched through the operator socket"))
    }

    fn buckets(&self) -> Result<Vec<String>> {
        self.line.ask(&Call::Buckets)
    }
}

impl Home for Proxy {
    fn sync(&self) -> Result<()> {
        self.line.ask(&Call::Sync)
    }

    fn flush(&self) -> Result<()> {
        self.line.ask(&Call::Flush)
    }

    fn compact(&self, progress: &mut dyn FnMut(Progress)) -> Result<()> {
        self.line.call(&Call::Compact, &[], progress)
    }

    fn stats(&self) -> Result<Stats> {
        self.line.ask(&Call::Stats)
    }

    fn verify(&self, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        self.line.call(&Call::Verify, &[], progress)
    }

    fn backup(&self, to: &Path, progress: &mut dyn FnMut(Progress)) -> Result<Report> {
        // The host has a working directory of its own.
        let to = std::path::absolute(to).map_err(|error| {
            ErrorCode::InvalidArgument.because(format!("cannot use {:?}: {error}", printable(to)))
        })?;
        self.line.call(&Call::Backup(to.as_os_str().as_bytes()), &[], progress)
    }

    fn rekey(&self, secret: &Secret) -> Result<()> {
        self.line.ask(&match &secret.0 {
            Kind::Key(key) => Call::NewKey(**key),
            Kind::Password(password) => Call::NewPassword(password),
        })
    }

    fn close(&self) -> Result<()> {
        self.line.close();
        Ok(())
    }
}

impl Held for Proxy {
    fn commit(&self) -> Result<u64> {
        self.line.ask(&Call::Commit(self.handle()?))
    }

    fn release(&self) {
        if let Some(handle) = self.handle {
            // An error means that the connection has ended, and the handle with it.
            drop(self.line.ask::<()>(&Call::Release(handle)));
        }
    }
}

impl Pages for Proxy {
    fn next(&mut self, limit: u32) -> Result<Page> {
        self.line.ask::<Vec<Entry>>(&Call::Next(self.handle()?, limit)).map(Page::from_iter)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.release();
    }
}
