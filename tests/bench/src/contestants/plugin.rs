//! ferrokv as a plugin meets it: the rows run inside the sandbox, under its default limits.

use anyhow::{Result, anyhow};
use ferrokv::{Grant, PluginContext, Sandbox, Store};
use ferrokv_workload::{Measure, Plan, Row};
use wasmtime::component::{Component, Linker, TypedFunc};

use super::Opened;
use super::host::BUCKET;
use crate::process::{built, now_ns};

type Run = TypedFunc<(Vec<u8>,), (Result<Vec<u8>, String>,)>;

pub struct Plugin {
    instance: wasmtime::Store<PluginContext>,
    run: Run,
}

impl Plugin {
    pub fn start(store: &Store) -> Result<Self> {
        let sandbox = Sandbox::new()?;
        let component = sandbox.load(built("components/bench.wasm")?)?;
        Self::instantiate(&sandbox, &component, store).map_err(|error| anyhow!("{error:#}"))
    }

    fn instantiate(
        sandbox: &Sandbox,
        component: &Component,
        store: &Store,
    ) -> wasmtime::Result<Self> {
        let mut linker = Linker::new(sandbox.engine());
        ferrokv::add_to_linker(&mut linker, |context| context)?;
        linker.root().func_wrap("now-ns", |_, ()| Ok((now_ns(),)))?;
        let context = PluginContext::new(store, [Grant::read_write(BUCKET)]);
        let mut instance = sandbox.confine(context, |context| context);
        let exports = linker.instantiate(&mut instance, component)?;
        Ok(Self { run: exports.get_typed_func(&mut instance, "run")?, instance })
    }
}

impl Opened for Plugin {
    fn run(&mut self, plan: &Plan, row: Row) -> Result<Measure> {
        let order = postcard::to_allocvec(&(plan, row))?;
        let (reply,) =
            self.run.call(&mut self.instance, (order,)).map_err(|error| anyhow!("{error:#}"))?;
        Ok(postcard::from_bytes(&reply.map_err(|message| anyhow!(message))?)?)
    }
}
