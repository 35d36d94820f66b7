//! Functions that are `async` in WIT, of which one plugin can have many calls under way.

use ferrokv_protocol::Error;
use wasmtime::component::{ComponentNamedList, Lift, Lower};
use wasmtime::{AsContextMut, StoreContextMut};

use super::binder::Interface;
use super::session::Session;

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
                    (context.queue().clone(), context.session().clone())
                });
                let answer = queue.run(size(&params), move || session.lock().call(call, params));
                let answer = answer.await.unwrap_or_else(|refusal| Err(refusal.into()));
                Ok((accessor.with(|mut store| finish(store.as_context_mut(), answer))?,))
            })
        })
    }
}
