//! `wasi:keyvalue@0.2.0-draft`.

use std::time::Instant;

use self::wasi::keyvalue::store::{Error, KeyResponse};
use super::counter;
use super::mapping::{self, KeyPage, OnBucket};
use crate::plugin::binder::Binder;
use crate::plugin::session::Session;

wasmtime::component::bindgen!({ path: "wit/existing/keyvalue-draft.wit" });
mapping::refusal!(Error);

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    let mut store = binder.interface("wasi:keyvalue/store@0.2.0-draft")?;
    mapping::bind_bucket::<_, Error>(&mut store, "bucket")?;
    store.function("open", mapping::open::<Error>)?;
    store.function("[method]bucket.list-keys", list_keys)?;
    binder.interface("wasi:keyvalue/atomics@0.2.0-draft")?.function("increment", increment)?;
    mapping::bind_batch::<_, Error>(&mut binder.interface("wasi:keyvalue/batch@0.2.0-draft")?)
}

fn list_keys(
    session: &mut Session,
    (bucket, cursor): (OnBucket, Option<u64>),
) -> Result<KeyResponse, Error> {
    let bucket = session.get(&bucket)?;
    let marks = session.store().bookmarks();
    let now = Instant::now();
    // Elsewhere a cursor is an offset, so plugins also pass 0 for the first page.
    let cursor = cursor.filter(|&cursor| cursor != 0);
    let start = cursor.map(|cursor| marks.find(bucket.name(), cursor, now)).transpose()?;
    let KeyPage { keys, next } = mapping::list(session, bucket, start)?;
    let cursor = next.map(|key| marks.place(bucket.name(), key, now)).transpose()?;
    Ok(KeyResponse { keys, cursor })
}

fn increment(
    session: &mut Session,
    (bucket, key, delta): (OnBucket, String, u64),
) -> Result<u64, Error> {
    let delta = i64::try_from(delta)
        .map_err(|_| Error::Other(format!("{delta} is more than a signed 64-bit counter holds")))?;
    let sum = counter::increment(session.get(&bucket)?, &key, delta, 0)?;
    u64::try_from(sum)
        .map_err(|_| Error::Other(format!("another writer took the counter below 0; it is {sum}")))
}
