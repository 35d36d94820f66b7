//! `fermyon:spin/key-value@2.0.0`.

pub(super) use self::fermyon::spin::key_value::Error;
use super::mapping::{self, OnBucket};
use crate::plugin::binder::Binder;
use crate::plugin::session::Session;

wasmtime::component::bindgen!({ path: "wit/existing/spin.wit" });
mapping::refusal!(Error);

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    let mut spin = binder.interface("fermyon:spin/key-value@2.0.0")?;
    mapping::bind_bucket::<_, Error>(&mut spin, "store")?;
    spin.function("[static]store.open", open)?;
    spin.function("[method]store.get-keys", get_keys)
}

pub(super) fn open(session: &mut Session, (label,): (String,)) -> Result<OnBucket, Error> {
    let bucket = mapping::granted(session, &label)?;
    session.open(|_| Ok(bucket)).map_err(|_| Error::StoreTableFull)
}

pub(super) fn get_keys(
    session: &mut Session,
    (bucket,): (OnBucket,),
) -> Result<Vec<String>, Error> {
    Ok(mapping::list_all(session, session.get(&bucket)?)?)
}
