//! `spin:key-value@3.0.0`: the functions of Spin's earlier interface, made `async`.

use std::pin::Pin;
use std::task::{Context, Poll};

use wasmtime::StoreContextMut;
use wasmtime::component::{
    Destination, FutureReader, StreamProducer, StreamReader, StreamResult, VecBuffer,
};

use super::mapping::{self, OnBucket};
use super::spin::{self, Error};
use crate::api::Bucket;
use crate::plugin::binder::Binder;
use crate::plugin::limits::Account;
use crate::plugin::session::Session;

/// An answer to `get-keys` that the plugin has yet to read.
struct Keys {
    keys: Vec<String>,
    _held: Option<Account>,
}

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    let mut spin = binder.interface("spin:key-value/key-value@3.0.0")?;
    spin.resource::<Bucket>("store")?;
    spin.concurrent("[static]store.open", |it| it.0.len(), spin::open, as_is)?;
    spin.concurrent("[method]store.get", |it| it.1.len(), mapping::get::<Error>, as_is)?;
    spin.concurrent(
        "[method]store.set",
        |it| it.1.len() + it.2.len(),
        mapping::set::<Error>,
        as_is,
    )?;
    spin.concurrent("[method]store.delete", |it| it.1.len(), mapping::delete::<Error>, as_is)?;
    spin.concurrent("[method]store.exists", |it| it.1.len(), mapping::exists::<Error>, as_is)?;
    spin.concurrent("[method]store.get-keys", |_| 0, get_keys, as_stream)
}

fn as_is<T, A>(_: StoreContextMut<'_, T>, answer: A) -> wasmtime::Result<A> {
    Ok(answer)
}

fn get_keys(session: &mut Session, bucket: (OnBucket,)) -> Result<Keys, Error> {
    let keys = spin::get_keys(session, bucket)?;
    let held = session.account();
    held.spend(keys.iter().map(|key| key.len() + size_of::<String>()).sum(), || Ok(()))?;
    Ok(Keys { keys, _held: Some(held) })
}

type Streamed = (StreamReader<String>, FutureReader<Result<(), Error>>);

fn as_stream<T>(
    mut store: StoreContextMut<'_, T>,
    answer: Result<Keys, Error>,
) -> wasmtime::Result<Streamed> {
    let (keys, outcome) = match answer {
        Ok(keys) => (keys, Ok(())),
        Err(error) => (Keys { keys: Vec::new(), _held: None }, Err(error)),
    };
    let outcome = FutureReader::new(&mut store, async { wasmtime::error::Ok(outcome) })?;
    Ok((StreamReader::new(&mut store, keys)?, outcome))
}

impl<T> StreamProducer<T> for Keys {
    type Item = String;
    type Buffer = VecBuffer<String>;

    /// It ends only when asked a second time, so that its keys count until they have been read.
    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        _: StoreContextMut<'a, T>,
        mut destination: Destination<'a, String, Self::Buffer>,
        _: bool,
    ) -> Poll<wasmtime::Result<StreamResult>> {
        if self.keys.is_empty() {
            return Poll::Ready(Ok(StreamResult::Dropped));
        }
        destination.set_buffer(std::mem::take(&mut self.keys).into());
        Poll::Ready(Ok(StreamResult::Completed))
    }
}
