//! `ferrokv:kv/watch`.

use std::time::Duration;

use wasmtime::component::Resource;

use super::binder::Binder;
use super::kv_store::BucketHandle;
use super::kv_types::{Answer, convert_all, wit, wit_watch};
use super::session::Session;
use crate::api::Watcher;

/// A wait that its caller gave up would hold a thread and the store for ever, so it looks this often.
const CALLER_CHECK: Duration = Duration::from_secs(1);

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    let mut watch = binder.interface("ferrokv:kv/watch@0.1.0")?;
    watch.resource::<Watcher>("watcher")?;
    watch.function("subscribe", subscribe)?;
    watch.function("[method]watcher.next", next)
}

fn subscribe(
    session: &mut Session,
    (bucket, range): (Resource<BucketHandle>, wit::KeyRange),
) -> Answer<Resource<Watcher>> {
    Ok(session.open(|session| session.get(&bucket)?.bucket.watch(&range.into()))?)
}

fn next(
    session: &mut Session,
    (watcher, timeout_ms): (Resource<Watcher>, u64),
) -> Answer<Vec<wit_watch::Event>> {
    // A plugin cannot be interrupted in here, so the wait ends with its running time.
    let mut left = Duration::from_millis(timeout_ms).min(session.deadline().remaining());
    loop {
        let events = session.get_mut(&watcher)?.next(left.min(CALLER_CHECK))?;
        left = left.saturating_sub(CALLER_CHECK);
        if !events.is_empty() || left.is_zero() || session.is_abandoned() {
            return convert_all(events);
        }
    }
}
