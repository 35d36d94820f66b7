use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ferrokv::{Sandbox, Store};
use wasmtime::component::Linker;
use wasmtime_wasi::p2::bindings::sync::CommandPre;
use wasmtime_wasi::{I32Exit, WasiCtx};

use crate::globals::Globals;
use crate::plugin::{Plugin, PluginState};

/// As much as a main thread has, since the engine runs on top of the plugin's own calls.
const STACK: usize = 8 << 20;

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
        let sandbox = Sandbox::new()?;
        let mut linker = Linker::new(sandbox.engine());
        wasmtime_wasi::p2::add_to_linker_sync(&mut linker)
            .and_then(|()| ferrokv::add_to_linker(&mut linker, PluginState::context))
            .map_err(|error| anyhow!("cannot set up the host's interfaces: {error:#}"))?;
        let command = CommandPre::new(self.plugin.link(&sandbox, &linker)?).map_err(|error| {
            anyhow!("{} is not a wasi:cli command: {error:#}", self.plugin.path.display())
        })?;

        let store = globals.host()?;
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

        let (finish, finished) = mpsc::channel();
        std::thread::Builder::new()
            .name("plugin".into())
            .stack_size(STACK)
            .spawn(move || drop(finish.send(call(&command, instance))))
            .context("cannot start a thread")?;
        let limit = self.plugin.timeout.unwrap_or(Duration::MAX);
        finished.recv_timeout(limit).map_err(|error| match error {
            RecvTimeoutError::Timeout => {
                let limit = humantime::format_duration(limit);
                anyhow!("the plugin was stopped: it ran past its time limit of {limit}")
            }
            RecvTimeoutError::Disconnected => anyhow!("the plugin's thread panicked"),
        })?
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
