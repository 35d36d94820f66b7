//! Reads, writes, transactions and scans, as requests to the engine.

use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::Result;
use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::{Applied, Handle, Request, Target};
use ferrokv_protocol::page::{self, Entry, Page};
use ferrokv_protocol::range::{Bounds, Order};
use ferrokv_protocol::value::Value;

use super::shared::{Life, Locked};
use super::watchers::Subscription;
use super::{Local, referrals};
use crate::backend::{Backend, Pages, ScopeKind, Txn, View, WatchStream};

/// A transaction, a snapshot or a cursor inside the engine.
struct Lease {
    local: Arc<Local>,
    handle: Handle,
    life: Life,
}

/// What a request is about: the store as it is now, or a transaction or snapshot.
trait Subject: Send + Sync {
    fn lock(&self) -> Result<Locked<'_>>;

    fn target<'a>(&self, bucket: &'a str) -> Target<'a>;

    fn local(self: Arc<Self>) -> Arc<Local>;
}

impl Subject for Local {
    fn lock(&self) -> Result<Locked<'_>> {
        self.shared.lock()
    }

    fn target<'a>(&self, bucket: &'a str) -> Target<'a> {
        Target { view: None, bucket }
    }

    fn local(self: Arc<Self>) -> Arc<Local> {
        self
    }
}

impl Subject for Lease {
    fn lock(&self) -> Result<Locked<'_>> {
        self.local.shared.lock_in(self.life)
    }

    fn target<'a>(&self, bucket: &'a str) -> Target<'a> {
        Target { view: Some(self.handle), bucket }
    }

    fn local(self: Arc<Self>) -> Arc<Local> {
        self.local.clone()
    }
}

impl Lease {
    fn take(subject: Arc<impl Subject>, request: &Request<'_>) -> Result<Self> {
        let mut engine = subject.lock()?;
        let (handle, life) = (engine.ask(request)?, engine.life());
        drop(engine);
        Ok(Self { local: subject.local(), handle, life })
    }
}

impl<S: Subject> View for S {
    fn get(&self, bucket: &str, key: &str) -> Result<Option<Entry>> {
        referrals::get(|| self.lock(), self.target(bucket), key)
    }

    fn get_many(&self, bucket: &str, keys: &[&str]) -> Result<Vec<Option<Value>>> {
        let page = self.lock()?.call(&Request::GetMany(self.target(bucket), keys.to_vec()), &[])?;
        page::values(&page)
    }

    fn contains(&self, bucket: &str, key: &str) -> Result<bool> {
        self.lock()?.ask(&Request::Contains(self.target(bucket), key))
    }

    fn scan(
        self: Arc<Self>,
        bucket: &str,
        bounds: Bounds,
        order: Order,
        max_age: Option<Duration>,
    ) -> Result<Box<dyn Pages>> {
        let request = Request::Scan(self.target(bucket), bounds, order, milliseconds(max_age));
        Ok(Box::new(Lease::take(self, &request)?))
    }

    fn apply(&self, bucket: &str, steps: Steps<'_>) -> Result<Applied> {
        self.lock()?.write(&Request::Apply(self.target(bucket)), steps.0)
    }
}

impl Backend for Local {
    fn start(self: Arc<Self>, kind: ScopeKind, max_age: Option<Duration>) -> Result<Arc<dyn Txn>> {
        let request = match kind {
            ScopeKind::Transaction => Request::Begin(milliseconds(max_age)),
            ScopeKind::Snapshot => Request::Snapshot(milliseconds(max_age)),
        };
        Ok(Arc::new(Lease::take(self, &request)?))
    }

    fn subscribe(self: Arc<Self>, bucket: &str, bounds: Bounds) -> Result<Box<dyn WatchStream>> {
        Ok(Box::new(Subscription::start(self, bucket, bounds)?))
    }

    fn buckets(&self) -> Result<Vec<String>> {
        self.lock()?.ask(&Request::Buckets)
    }
}

impl Txn for Lease {
    fn commit(&self) -> Result<u64> {
        Ok(self.lock()?.write(&Request::Commit(self.handle), &[])?.version)
    }

    fn release(&self) {
        // Either error means that the instance is gone, and the handle with it.
        if let Ok(mut engine) = self.lock() {
            drop(engine.call(&Request::Release(self.handle), &[]));
        }
    }
}

impl Pages for Lease {
    fn next(&mut self, limit: u32) -> Result<Page> {
        self.lock()?.call(&Request::Next(self.handle, limit), &[]).map(Page::from)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.release();
    }
}

fn milliseconds(age: Option<Duration>) -> Option<u64> {
    age.and_then(|age| age.as_millis().try_into().ok())
}
