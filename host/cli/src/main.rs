//! The `ferrokv` command.

mod commands;
mod globals;
mod import;
mod output;
mod plugin;
mod value;

use std::io;
use std::process::ExitCode;

use clap::Parser;
use ferrokv::ErrorCode;

use commands::Command;
use globals::Globals;

/// The exit status when a key is absent, or `verify` finds damage.
const NEGATIVE: u8 = 1;
/// The exit status of any other error. clap uses it too.
const FAILED: u8 = 2;

const REPAIR_HINT: &str = "`ferrokv repair --to NEW_DIR` copies out what can still be read.";

/// Durable, typed key-value storage for sandboxed plugins
#[derive(Parser)]
#[command(
    name = "ferrokv",
    version,
    after_help = "\
Example:
  ferrokv set greeting hello
  ferrokv get greeting

Exit status: 0 done, 1 key absent or damage found, 2 any other error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
}

fn main() -> ExitCode {
    let Cli { command, globals } = Cli::parse();
    globals.start_logging();
    match command.run(&globals) {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            explain(&error);
            ExitCode::from(FAILED)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn explain(error: &anyhow::Error) {
    // Every other I/O error has been given its context on the way up.
    let is_output = error.chain().next().is_some_and(|outermost| outermost.is::<io::Error>());
    let context = if is_output { "cannot write the output: " } else { "" };
    let mut message = format!("error: {context}{error:#}");
    let code = error.downcast_ref::<ferrokv::Error>().map(ferrokv::Error::code);
    if code == Some(ErrorCode::Corrupt) && !message.contains("ferrokv repair") {
        message = format!("{message}\n  {REPAIR_HINT}");
    }
    output::note(message);
}
