//! The backend whose buckets live on an etcd cluster.
//!
//! A key is one etcd key, its version is that key's revision, and a commit is one etcd
//! transaction. Entries in here are named by their whole etcd key, until they leave.

mod cluster;
mod commit;
mod connection;
mod cursor;
mod draft;
mod failure;
mod format;
mod full;
mod guards;
mod held;
mod leases;
mod reads;
mod watch;

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use etcd_client::GetOptions;
use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::Applied;
use ferrokv_protocol::page::Entry;
use ferrokv_protocol::range::{Bounds, Order};
use ferrokv_protocol::value::Value;
use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::Mutex;

use crate::backend::{Backend, Pages, ScopeKind, Txn, View, WatchStream};
use crate::base::Clock;
use crate::options::Remote;
use cluster::Cluster;
use format::Layout;
use held::Pinned;
use leases::Leases;
use reads::{KEYS_PER_REQUEST, LATEST};
use watch::Subscription;

struct Etcd {
    cluster: Cluster,
    layout: Layout,
    clock: Arc<dyn Clock>,
    leases: Leases,
    /// Held, by the hash of a key, while a batch that reads it commits.
    turns: [Mutex<()>; 32],
}

pub(crate) fn open(remote: &Remote, clock: Arc<dyn Clock>) -> Result<Arc<dyn Backend>> {
    let layout = Layout::new(&remote.prefix);
    let cluster = Cluster::new(remote, layout.root())?;
    Ok(Arc::new(Etcd {
        cluster,
        layout,
        clock,
        leases: Leases::default(),
        turns: Default::default(),
    }))
}

fn is_live(entry: &Entry, now_ms: u64) -> bool {
    entry.expires_at_ms.is_none_or(|time| now_ms < time)
}

impl Etcd {
    fn now_ms(&self) -> u64 {
        let since_epoch = self.clock.now().duration_since(UNIX_EPOCH).unwrap_or_default();
        since_epoch.as_millis().try_into().unwrap_or(u64::MAX)
    }

    /// The uptime at which a handle that starts now reaches `max_age`.
    fn deadline(&self, max_age: Option<Duration>) -> Option<Duration> {
        self.clock.uptime().checked_add(max_age?)
    }

    fn check_age(&self, deadline: Option<Duration>) -> Result<()> {
        self.cluster.check_open()?;
        match deadline.is_some_and(|deadline| self.clock.uptime() >= deadline) {
            true => Err(ErrorCode::Closed.because("the handle has passed its age limit")),
            false => Ok(()),
        }
    }

    fn paths(&self, bucket: &str, keys: &[&str]) -> Vec<String> {
        let folder = self.layout.folder(bucket);
        keys.iter().map(|key| folder.path(key)).collect()
    }

    fn read(&self, bucket: &str, keys: &[&str]) -> Result<impl Iterator<Item = Option<Entry>>> {
        let paths = self.paths(bucket, keys);
        let (found, now_ms) = (self.fetch(&paths, LATEST)?, self.now_ms());
        let live = move |path| found.entries.get(&path).filter(|it| is_live(it, now_ms)).cloned();
        Ok(paths.into_iter().map(live))
    }
}

impl View for Etcd {
    fn get(&self, bucket: &str, key: &str) -> Result<Option<Entry>> {
        Ok(self.read(bucket, &[key])?.next().flatten())
    }

    fn get_many(&self, bucket: &str, keys: &[&str]) -> Result<Vec<Option<Value>>> {
        Ok(self.read(bucket, keys)?.map(|entry| Some(entry?.value)).collect())
    }

    fn scan(
        self: Arc<Self>,
        bucket: &str,
        bounds: Bounds,
        order: Order,
        max_age: Option<Duration>,
    ) -> Result<Box<dyn Pages>> {
        self.start(ScopeKind::Snapshot, None)?.scan(bucket, bounds, order, max_age)
    }

    fn apply(&self, bucket: &str, steps: Steps<'_>) -> Result<Applied> {
        self.commit_batch(bucket, steps)
    }
}

impl Backend for Etcd {
    fn start(self: Arc<Self>, kind: ScopeKind, max_age: Option<Duration>) -> Result<Arc<dyn Txn>> {
        Ok(Arc::new(Pinned::new(self, kind, max_age)?))
    }

    fn subscribe(self: Arc<Self>, bucket: &str, bounds: Bounds) -> Result<Box<dyn WatchStream>> {
        Ok(Box::new(Subscription::start(self, bucket, &bounds)?))
    }

    fn buckets(&self) -> Result<Vec<String>> {
        let (mut names, mut rest) = (Vec::new(), self.layout.all());
        // It hops from the first live key of each bucket to the next bucket.
        loop {
            let options = GetOptions::new().with_range(rest.end.clone());
            let response = self.range(&rest.start, &options.with_limit(KEYS_PER_REQUEST as i64))?;
            let now_ms = self.now_ms();
            for stored in response.kvs() {
                let path = format::path_of(stored)?;
                if *path < *rest.start {
                    continue;
                }
                let name =
                    self.layout.bucket_of(path).ok_or_else(|| format::foreign(stored.key()))?;
                rest.start = format::after(path);
                if name.is_empty() || is_live(&format::decode(stored)?, now_ms) {
                    rest.start = self.layout.folder(&name).end();
                    names.extend(Some(name).filter(|name| !name.is_empty()));
                }
            }
            if !response.more() {
                names.sort_unstable();
                return Ok(names);
            }
        }
    }

    fn disconnect(&self) {
        self.cluster.close();
    }
}
