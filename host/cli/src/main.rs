//! The `ferrokv` command.

mod commands;
mod duration;
mod globals;
#[cfg(feature = "serve")]
mod listen;
mod output;
mod plugin;
mod process;

use std::io;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser};

use commands::Command;
use globals::Globals;
use process::{failure, panics, room, signals};

/// Durable, typed key-value storage for sandboxed plugins
#[derive(Parser)]
#[command(
    name = "ferrokv",
    version,
    after_help = "\
Example:
  ferrokv set greeting hello
  ferrokv get greeting

Exit status: 0 done, 1 key absent or damage found, 2 any other error,
3 the condition of a `set` did not hold, 128+N stopped by the signal N."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
}

fn main() -> ExitCode {
    room::share_one_heap();
    panics::explain_shortages();
    match room::with_enough_stack(run) {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            failure::explain(&error);
            ExitCode::from(failure::FAILED)
        }
    }
}

fn run() -> Result<ExitCode> {
    signals::prepare().context("cannot set up the handling of signals")?;
    let Cli { command, globals } = Cli::try_parse().unwrap_or_else(|error| with_tip(error).exit());
    let _log = globals.start_logging(command.log_style());
    command.run(&globals, Cli::command)
}

fn with_tip(mut error: clap::Error) -> clap::Error {
    if error.kind() == ErrorKind::InvalidUtf8 {
        let tip = "give a key that is not text with `--keys hex` or `--keys escaped`";
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
