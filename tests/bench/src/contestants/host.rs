//! ferrokv through its Rust API.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use ferrokv::faults::DiskCall;
use ferrokv::{
    Batch, Bucket, CachePolicy, Cipher, Compaction, Compression, Entry, Expiry, KeyRange, Options,
    Order, Partition, Remote, Secret, Store, SyncMode, Value,
};
use ferrokv_workload::{Records, Subject};
use serde::{Deserialize, Serialize};

use super::device::{Change, Device};
use crate::stalls;

pub const BUCKET: &str = "default";

/// One setting that differs from the default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Setting {
    Memory(u64),
    SyncEvery(Duration),
    SyncNever,
    /// Each sync takes this much longer, as on an SD card.
    SlowSync(Duration),
    Tree(Compaction, Compression),
    Cipher(Cipher),
    LargeValueSize(u64),
    CachePolicy(CachePolicy),
    Quota(u64),
    /// The bucket lives on the cluster with these endpoints.
    Etcd(Vec<String>),
    /// The engine and the plugin are interpreted, as on 32-bit ARM.
    Pulley,
}

pub type Tuning = [Setting];

impl Setting {
    fn apply(self, options: Options) -> Options {
        match self {
            Self::Memory(bytes) => options.memory(bytes),
            Self::SyncEvery(interval) => options.sync(SyncMode::Interval(interval)),
            Self::SyncNever => options.sync(SyncMode::Never),
            Self::SlowSync(delay) => options.intercept(move |call, _| {
                if call == DiskCall::Sync {
                    std::thread::sleep(delay);
                }
                None
            }),
            Self::Tree(compaction, codec) => options
                .partition(Partition::new("default").compaction(compaction).compression([codec])),
            Self::Cipher(cipher) => options.cipher(cipher).secret(Secret::key([7; 32])),
            Self::LargeValueSize(bytes) => options.large_value_size(bytes),
            Self::CachePolicy(policy) => options.cache_policy(policy),
            Self::Quota(bytes) => options.quota(BUCKET, bytes),
            // It holds for the job's whole process, and so is set when that starts.
            Self::Pulley => options,
            Self::Etcd(endpoints) => {
                // A prefix of its own is to a cluster what a fresh directory is to a disk.
                let prefix = format!("ferrokv-bench/{}/", std::process::id());
                let remote = Remote::new("bench").bucket(BUCKET).prefix(prefix);
                options.remote(endpoints.into_iter().fold(remote, Remote::endpoint))
            }
        }
    }
}

#[derive(Clone)]
pub struct Host {
    pub store: Store,
    pub bucket: Bucket,
}

impl Host {
    pub fn open(directory: &Path, tuning: &Tuning) -> Result<Self> {
        let options = tuning.iter().cloned().fold(Options::new(), |options, it| it.apply(options));
        let store = options.open(directory)?;
        Ok(Self { bucket: store.bucket(BUCKET)?, store })
    }
}

impl Subject for Host {
    fn put(&mut self, key: &str, value: &[u8]) -> Result<()> {
        Ok(stalls::time(|| self.bucket.set(key, value))?)
    }

    fn commit(&mut self, records: &mut Records) -> Result<()> {
        let mut batch = Batch::new();
        while let Some((key, value)) = records.lend() {
            batch.set(key, value);
        }
        stalls::time(|| self.bucket.apply(&batch))?;
        Ok(())
    }

    fn get<T>(&mut self, key: &str, look: impl FnOnce(Option<&[u8]>) -> T) -> Result<T> {
        Ok(look(self.bucket.get::<Vec<u8>>(key)?.as_deref()))
    }

    fn scan(&mut self, visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        show(self.bucket.prefix(""), visit)
    }

    fn range(
        &mut self,
        start: &str,
        limit: usize,
        visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let range = KeyRange::all().start(start);
        show(self.bucket.scan_first(&range, Order::Ascending, limit.try_into()?), visit)
    }
}

fn show(
    entries: impl Iterator<Item = ferrokv::Result<Entry>>,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    for entry in entries {
        let entry = entry?;
        let Value::Bytes(value) = &entry.value else { bail!("a value has the wrong type") };
        visit(entry.key.as_bytes(), value)?;
    }
    Ok(())
}

impl Device for Host {
    fn apply(&mut self, changes: &[Change]) -> Result<()> {
        let mut batch = Batch::new();
        for change in changes {
            match change {
                Change::Set { key, value, lifetime } => {
                    batch.set_expiring(
                        key,
                        value.as_slice(),
                        lifetime.map_or(Expiry::Never, Expiry::from),
                    );
                }
                Change::Delete(key) => _ = batch.delete(key),
                Change::Trim(keys) => {
                    if let (Some(first), Some(last)) = (keys.first(), keys.last()) {
                        batch.delete_range(&KeyRange::all().start(first).end(format!("{last}\0")));
                    }
                }
                Change::Expired(_) => {}
            }
        }
        stalls::time(|| self.bucket.apply(&batch))?;
        Ok(())
    }

    fn first_keys(&mut self, count: usize) -> Result<Vec<String>> {
        self.bucket.prefix("").take(count).map(|entry| Ok(entry?.key)).collect()
    }
}
