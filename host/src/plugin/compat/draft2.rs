//! `wasi:keyvalue@0.2.0-draft2`.

use ferrokv_protocol::batch::Batch;
use ferrokv_protocol::{ErrorCode, Result};
use wasmtime::component::Resource;

use self::wasi::keyvalue::atomics::CasError;
use self::wasi::keyvalue::store::{Error, KeyResponse};
use super::counter;
use super::mapping::{self, KeyPage, OnBucket};
use crate::api::Bucket;
use crate::plugin::binder::Binder;
use crate::plugin::limits::Account;
use crate::plugin::session::{Dialect, Session};

wasmtime::component::bindgen!({
    path: "wit/existing/keyvalue-draft2.wit",
    with: { "wasi:keyvalue/atomics.cas": Swap },
});
mapping::refusal!(Error);

/// A key as it was read for a compare-and-swap.
pub struct Swap {
    bucket: Bucket,
    key: String,
    version: Option<u64>,
    value: Option<Vec<u8>>,
    _held: Account,
}

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    let mut store = binder.interface("wasi:keyvalue/store@0.2.0-draft2")?;
    mapping::bind_bucket::<_, Error>(&mut store, "bucket")?;
    store.function("open", mapping::open::<Error>)?;
    store.function("[method]bucket.list-keys", list_keys)?;

    let mut atomics = binder.interface("wasi:keyvalue/atomics@0.2.0-draft2")?;
    atomics.resource::<Swap>("cas")?;
    atomics.function("increment", increment)?;
    atomics.function("[static]cas.new", new_swap)?;
    atomics.function("[method]cas.current", current)?;
    atomics.function("swap", swap)?;

    mapping::bind_batch::<_, Error>(&mut binder.interface("wasi:keyvalue/batch@0.2.0-draft2")?)
}

fn list_keys(
    session: &mut Session,
    (bucket, cursor): (OnBucket, Option<String>),
) -> Result<KeyResponse, Error> {
    let bucket = session.get(&bucket)?;
    if session.dialect == Dialect::Spin && cursor.is_none() {
        return Ok(KeyResponse { keys: mapping::list_all(session, bucket)?, cursor: None });
    }
    let KeyPage { keys, next: cursor } = mapping::list(session, bucket, cursor)?;
    Ok(KeyResponse { keys, cursor })
}

fn increment(
    session: &mut Session,
    (bucket, key, delta): (OnBucket, String, i64),
) -> Result<i64, Error> {
    Ok(counter::increment_signed(session, session.get(&bucket)?, &key, delta)?)
}

fn new_swap(
    session: &mut Session,
    (bucket, key): (OnBucket, String),
) -> Result<Resource<Swap>, Error> {
    let bucket = session.get(&bucket)?.clone();
    Ok(read(session, bucket, key)?)
}

fn read(session: &mut Session, bucket: Bucket, key: String) -> Result<Resource<Swap>> {
    session.open(|session| {
        let (version, value) = bucket.get_entry(&key)?.map(|it| (it.version, it.value)).unzip();
        let value = value.map(mapping::into_bytes).transpose()?;
        let held = session.account();
        held.spend(key.len() + value.as_ref().map_or(0, Vec::len), || Ok(()))?;
        Ok(Swap { bucket, key, version, value, _held: held })
    })
}

fn current(session: &mut Session, (swap,): (Resource<Swap>,)) -> Result<Option<Vec<u8>>, Error> {
    Ok(session.get(&swap)?.value.clone())
}

fn swap(session: &mut Session, (swap, value): (Resource<Swap>, Vec<u8>)) -> Result<(), CasError> {
    let Swap { bucket, key, version, .. } = session.close(swap)?;
    match bucket.apply(Batch::new().check(&key, version).set(&key, value)) {
        Err(error) if error.code() == ErrorCode::Conflict => {
            Err(CasError::CasFailed(read(session, bucket, key)?))
        }
        applied => Ok(applied.map(drop)?),
    }
}

impl From<ferrokv_protocol::Error> for CasError {
    fn from(error: ferrokv_protocol::Error) -> Self {
        Self::StoreError(error.into())
    }
}
