use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ferrokv::{Sandbox, Store};
use tokio::sync::oneshot;
use wasmtime::component::Linker;
use wasmtime_wasi::p2::bindings::sync::CommandPre;
use wasmtime_wasi::{I32Exit, WasiCtx};

use crate::globals::{Globals, StoreSettings};
use crate::plugin::{Plugin, PluginState};
use crate::process::signals::CloseOnSignal;
use crate::process::{panics, room};

/// Runs a wasi:cli plugin with the standard streams, and passes on its exit status
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv run sensor-log.wasm --grant readings --timeout 30s -- 2010/07")]
pub struct Run {
    #[command(flatten)]
    plugin: Plugin,
    /// The plugin's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<String>,
}

impl Run {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        let StoreSettings { options, directory } = globals.settings()?;
        let sandbox = Sandbox::new()?.with_cache_of(&options);
        let mut linker = Linker::new(sandbox.engine());
        wasmtime_wasi::p2::add_to_linker_sync(&mut linker)
            .and_then(|()| ferrokv::add_to_linker(&mut linker, PluginState::context))
            .map_err(|error| anyhow!("cannot set up the host's interfaces: {error:#}"))?;
        let command = CommandPre::new(self.plugin.link(&sandbox, &linker)?).map_err(|error| {
            anyhow!("{} is not a wasi:cli command: {error:#}", self.plugin.path.display())
        })?;

        let store = Globals::host(&options, &directory)?;
        let _signals = CloseOnSignal::new(&store);
        let status = self.supervise(&sandbox, command, &store);
        let closed = store.close();
        let status = status?;
        closed?;
        Ok(status)
    }

    /// The sandbox can stop only running code, not a plugin that sleeps or waits for input. So the
    /// plugin gets a thread of its own, which is left behind when its time is up.
    fn supervise(
        &self,
        sandbox: &Sandbox,
        command: CommandPre<PluginState>,
        store: &Store,
    ) -> Result<ExitCode> {
        let name = self.plugin.path.file_name().unwrap_or_default().to_string_lossy();
        let mut wasi = WasiCtx::builder();
        wasi.inherit_stdio().arg(name).args(&self.arguments);
        let instance = sandbox.confine(self.plugin.state(store, &mut wasi), PluginState::context);

        // Without this, wasmtime-wasi would start a runtime with a thread for each core. This one
        // keeps the plugin's timers on the thread that waits anyway.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        let runtime = runtime.context("cannot set up the plugin's timers")?;
        let timers = runtime.handle().clone();
        let (finish, finished) = oneshot::channel();
        let work = move || {
            let _timers = timers.enter();
            drop(finish.send(panics::catch_shortage(|| call(&command, instance))));
        };
        let thread = std::thread::Builder::new().name("plugin".into()).stack_size(room::STACK);
        thread.spawn(work).context("cannot start a thread")?;

        let limit = self.plugin.timeout.unwrap_or(Duration::MAX);
        let outcome = runtime.block_on(async { tokio::time::timeout(limit, finished).await });
        // A plugin that is left behind in its sleep would panic if its timer went away.
        std::mem::forget(runtime);
        let Ok(outcome) = outcome else {
            let limit = humantime::format_duration(limit);
            bail!("the plugin was stopped: it ran past its time limit of {limit}");
        };
        outcome.map_err(|_| anyhow!("the plugin's thread panicked"))?
    }
}

fn call(
    command: &CommandPre<PluginState>,
    mut instance: wasmtime::Store<PluginState>,
) -> Result<ExitCode> {
    let outcome = command
        .instantiate(&mut instance)
        .and_then(|command| command.wasi_cli_run().call_run(&mut instance));
    match outcome {
        Ok(Ok(())) => Ok(ExitCode::SUCCESS),
        Ok(Err(())) => Ok(ExitCode::FAILURE),
        Err(error) => match error.downcast_ref() {
            Some(&I32Exit(status)) => Ok(u8::try_from(status).unwrap_or(u8::MAX).into()),
            None => {
                tracing::debug!("{error:?}");
                Err(anyhow!("the plugin was stopped: {}", error.root_cause()))
            }
        },
    }
}
