//! Defines each function once, for synchronous and asynchronous hosts alike.

use wasmtime::component::{
    ComponentNamedList, Lift, Linker, LinkerInstance, Lower, Resource, ResourceType,
};

use super::context::PluginContext;
use super::session::Session;

type Context<T> = fn(&mut T) -> &mut PluginContext;
/// Drops the resource behind a handle.
type Close = fn(&mut Session, u32) -> wasmtime::Result<()>;
type DefineResource<T> =
    fn(&mut Interface<'_, T>, &str, ResourceType, Close) -> wasmtime::Result<()>;

pub(super) struct Mode<T: 'static> {
    #[cfg(feature = "async")]
    is_async: bool,
    /// Whether the host calls its plugins with `call_async`, as functions that are `async` in WIT need.
    #[cfg(feature = "concurrent")]
    has_executor: bool,
    /// Chosen where `T` is known, since only asynchronous hosts need it to be `Send`.
    resource: DefineResource<T>,
}

impl<T> Mode<T> {
    pub(super) fn blocking() -> Self {
        Self {
            #[cfg(feature = "async")]
            is_async: false,
            #[cfg(feature = "concurrent")]
            has_executor: false,
            resource: |interface, name, resource, close| {
                let context = interface.context;
                interface.instance.resource(name, resource, move |mut store, handle| {
                    close(&mut context(store.data_mut()).session().lock(), handle)
                })
            },
        }
    }

    /// For an asynchronous host whose plugin has a thread to itself, which a call may therefore block.
    #[cfg(feature = "runner")]
    pub(super) fn on_own_thread() -> Self {
        Self {
            #[cfg(feature = "concurrent")]
            has_executor: true,
            ..Self::blocking()
        }
    }

    #[cfg(feature = "async")]
    pub(super) fn asynchronous() -> Self
    where
        T: Send,
    {
        Self {
            is_async: true,
            #[cfg(feature = "concurrent")]
            has_executor: true,
            // Dropping a handle calls the engine, so it too may block.
            resource: |interface, name, resource, close| {
                let context = interface.context;
                interface.instance.resource_async(name, resource, move |mut store, handle| {
                    let session = context(store.data_mut()).session().clone();
                    Box::new(super::pool::unblock(move || close(&mut session.lock(), handle)))
                })
            },
        }
    }
}

pub(super) struct Binder<'a, T: 'static> {
    linker: &'a mut Linker<T>,
    context: Context<T>,
    mode: Mode<T>,
}

/// One interface that is being defined.
pub(super) struct Interface<'a, T: 'static> {
    pub(super) instance: LinkerInstance<'a, T>,
    pub(super) context: Context<T>,
    mode: &'a Mode<T>,
}

impl<'a, T> Binder<'a, T> {
    pub(super) fn new(linker: &'a mut Linker<T>, context: Context<T>, mode: Mode<T>) -> Self {
        Self { linker, context, mode }
    }

    /// Whether functions that are `async` in WIT can be defined.
    #[cfg(feature = "concurrent")]
    pub(super) fn is_concurrent(&self) -> bool {
        self.mode.has_executor && self.linker.engine().get_concurrency_support()
    }

    pub(super) fn interface(&mut self, name: &str) -> wasmtime::Result<Interface<'_, T>> {
        Ok(Interface {
            instance: self.linker.instance(name)?,
            context: self.context,
            mode: &self.mode,
        })
    }
}

impl<T> Interface<'_, T> {
    /// Defines a resource whose handles are kept in the [`Session`].
    pub(super) fn resource<R: Send + 'static>(&mut self, name: &str) -> wasmtime::Result<()> {
        (self.mode.resource)(self, name, ResourceType::host::<R>(), |session, handle| {
            Ok(session.close(Resource::<R>::new_own(handle)).map(drop)?)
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
        #[cfg(feature = "async")]
        if self.mode.is_async {
            return self.instance.func_wrap_async(name, move |mut store, params| {
                let session = context(store.data_mut()).session().clone();
                Box::new(super::pool::unblock(move || Ok(session.lock().call(call, params))))
            });
        }
        self.instance.func_wrap(name, move |mut store, params| {
            Ok(context(store.data_mut()).session().lock().call(call, params))
        })
    }
}
