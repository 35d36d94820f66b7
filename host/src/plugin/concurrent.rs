//! Functions that are `async` in WIT, of which one plugin can have many calls under way.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use ferrokv_protocol::{Error, ErrorCode, limits};
use wasmtime::component::{ComponentNamedList, Lift, Lower};
use wasmtime::{AsContextMut, StoreContextMut};

use super::Session;
use super::binder::Interface;
use super::limits::Account;

/// What a waiting call counts beside its arguments.
const CALL_OVERHEAD: usize = 4096;

/// A plugin's calls take turns, so that they hold one thread between them.
#[derive(Default)]
pub(super) struct Queue {
    turn: Arc<tokio::sync::Mutex<()>>,
    bytes: Arc<AtomicUsize>,
}

impl Queue {
    async fn run<A: Send + 'static>(
        &self,
        bytes: usize,
        call: impl FnOnce() -> A + Send + 'static,
    ) -> ferrokv_protocol::Result<A> {
        let waiting = Account::new(self.bytes.clone(), limits::BATCH);
        waiting.spend(bytes + CALL_OVERHEAD, || Ok(())).map_err(|_| {
            ErrorCode::LimitExceeded.because(format!(
                "the calls that this plugin has under way would hold more than {} bytes",
                limits::BATCH
            ))
        })?;
        // Both go with the call, which runs on even if the plugin cancels it.
        let held = (waiting, self.turn.clone().lock_owned().await);
        Ok(super::pool::unblock(move || (call(), held).0).await)
    }
}

impl<T> Interface<'_, T> {
    /// Defines an `async func`. `size` gives the bytes in its arguments, `call` may block, and
    /// `finish` makes of its answer what the plugin gets.
    pub(super) fn concurrent<P, A, E, R>(
        &mut self,
        name: &str,
        size: fn(&P) -> usize,
        call: fn(&mut Session, P) -> Result<A, E>,
        finish: fn(StoreContextMut<'_, T>, Result<A, E>) -> wasmtime::Result<R>,
    ) -> wasmtime::Result<()>
    where
        P: ComponentNamedList + Lift + 'static,
        A: Send + 'static,
        E: From<Error> + Send + 'static,
        R: Lower + 'static,
    {
        let context = self.context;
        self.instance.func_wrap_concurrent(name, move |accessor, params: P| {
            Box::pin(async move {
                let (queue, session) = accessor.with(|mut store| {
                    let context = context(store.data_mut());
                    (context.queue.clone(), context.session.clone())
                });
                let answer = queue.run(size(&params), move || call(&mut session.lock(), params));
                let answer = answer.await.unwrap_or_else(|refusal| Err(refusal.into()));
                Ok((accessor.with(|mut store| finish(store.as_context_mut(), answer))?,))
            })
        })
    }
}
