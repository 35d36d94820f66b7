//! Defines each function once, for synchronous and asynchronous hosts alike.

use wasmtime::component::{
    ComponentNamedList, Lift, Linker, LinkerInstance, Lower, Resource, ResourceType,
};

use super::{PluginContext, Session};

#[derive(Clone, Copy)]
pub(super) enum Mode {
    Blocking,
    #[cfg(feature = "async")]
    Async,
}

pub(super) struct Binder<'a, T: 'static> {
    linker: &'a mut Linker<T>,
    context: fn(&mut T) -> &mut PluginContext,
    mode: Mode,
}

/// One interface that is being defined.
pub(super) struct Interface<'a, T: 'static> {
    instance: LinkerInstance<'a, T>,
    context: fn(&mut T) -> &mut PluginContext,
    mode: Mode,
}

impl<'a, T> Binder<'a, T> {
    pub(super) fn new(
        linker: &'a mut Linker<T>,
        context: fn(&mut T) -> &mut PluginContext,
        mode: Mode,
    ) -> Self {
        Self { linker, context, mode }
    }

    pub(super) fn interface(&mut self, name: &str) -> wasmtime::Result<Interface<'_, T>> {
        Ok(Interface {
            instance: self.linker.instance(name)?,
            context: self.context,
            mode: self.mode,
        })
    }
}

impl<T> Interface<'_, T> {
    /// Defines a resource whose handles are kept in the [`Session`].
    pub(super) fn resource<R: Send + 'static>(&mut self, name: &str) -> wasmtime::Result<()> {
        let context = self.context;
        self.instance.resource(name, ResourceType::host::<R>(), move |mut store, handle| {
            context(store.data_mut()).session.lock().close(Resource::<R>::new_own(handle))
        })
    }

    /// Defines a function that returns one value. `call` may block.
    pub(super) fn function<P, R>(
        &mut self,
        name: &str,
        call: fn(&mut Session, P) -> R,
    ) -> wasmtime::Result<()>
    where
        P: ComponentNamedList + Lift + Send + 'static,
        R: Lower + Send + 'static,
    {
        self.define(name, move |session, params| (call(session, params),))
    }

    /// Defines a function that returns the values in the tuple `R`.
    pub(super) fn define<P, R>(
        &mut self,
        name: &str,
        call: impl Fn(&mut Session, P) -> R + Copy + Send + Sync + 'static,
    ) -> wasmtime::Result<()>
    where
        P: ComponentNamedList + Lift + Send + 'static,
        R: ComponentNamedList + Lower + Send + 'static,
    {
        let context = self.context;
        match self.mode {
            Mode::Blocking => self.instance.func_wrap(name, move |mut store, params| {
                Ok(call(&mut context(store.data_mut()).session.lock(), params))
            }),
            #[cfg(feature = "async")]
            Mode::Async => self.instance.func_wrap_async(name, move |mut store, params| {
                let session = context(store.data_mut()).session.clone();
                let work = blocking::unblock(move || Ok(call(&mut session.lock(), params)));
                Box::new(work)
            }),
        }
    }
}
