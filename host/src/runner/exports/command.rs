//! `wasi:cli/run`.

#[cfg(feature = "server")]
use wasmtime::component::ComponentExportIndex;
use wasmtime::component::InstancePre;
use wasmtime_wasi::I32Exit;
use wasmtime_wasi::p2::bindings::CommandPre;

use crate::runner::state::State;

#[derive(Clone)]
pub(crate) enum Command {
    Wasi0_2(CommandPre<State>),
    #[cfg(feature = "server")]
    Wasi0_3(InstancePre<State>, ComponentExportIndex),
}

impl Command {
    pub(crate) fn find(linked: InstancePre<State>) -> Option<Self> {
        #[cfg(feature = "server")]
        if let Some(run) = super::wasi_0_3::find(linked.component(), "wasi:cli/run", "run") {
            return Some(Self::Wasi0_3(linked, run));
        }
        CommandPre::new(linked).ok().map(Self::Wasi0_2)
    }

    /// Runs the plugin to its end, and returns its exit status.
    pub(crate) async fn call(&self, store: &mut wasmtime::Store<State>) -> wasmtime::Result<u8> {
        match self.call_run(store).await {
            Ok(Ok(())) => Ok(0),
            Ok(Err(())) => Ok(1),
            Err(error) => match error.downcast_ref() {
                Some(&I32Exit(status)) => Ok(status.try_into().unwrap_or(u8::MAX)),
                None => Err(error),
            },
        }
    }

    async fn call_run(
        &self,
        store: &mut wasmtime::Store<State>,
    ) -> wasmtime::Result<Result<(), ()>> {
        match self {
            Self::Wasi0_2(command) => {
                command.instantiate_async(&mut *store).await?.wasi_cli_run().call_run(store).await
            }
            #[cfg(feature = "server")]
            Self::Wasi0_3(linked, run) => {
                let instance = linked.instantiate_async(&mut *store).await?;
                let run = instance.get_typed_func::<(), (Result<(), ()>,)>(&mut *store, run)?;
                let called = store.run_concurrent(async |it| run.call_concurrent(it, ()).await);
                Ok(called.await??.0)
            }
        }
    }
}
