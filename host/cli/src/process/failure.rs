//! How an error ends the command.

use std::io;

use ferrokv::ErrorCode;

use super::limits;
use crate::output;

/// The exit status when a key is absent, or `verify` finds damage.
pub const NEGATIVE: u8 = 1;
/// The exit status of any error. clap uses it too.
pub const FAILED: u8 = 2;
/// The exit status when the condition of a `set` does not hold.
pub const CHECK_FAILED: u8 = 3;

pub const REPAIR_HINT: &str = "`ferrokv repair --to NEW_DIR` copies out what can still be read.";

pub fn explain(error: &anyhow::Error) {
    // Every other I/O error has been given its context on the way up.
    let is_output = error.chain().next().is_some_and(|outermost| outermost.is::<io::Error>());
    let context = if is_output { "cannot write the output: " } else { "" };
    let mut message = format!("error: {context}{error:#}");
    let code = error.downcast_ref::<ferrokv::Error>().map(ferrokv::Error::code);
    if code == Some(ErrorCode::Corrupt) && !message.contains("ferrokv repair") {
        message = format!("{message}\n  {REPAIR_HINT}");
    }
    if let Some(advice) = limits::advice(&message) {
        message = format!("{message}\n  {advice}");
    }
    output::note(message);
}

/// Ends the process from any thread, whatever the others are doing.
pub(super) fn exit(error: &anyhow::Error) -> ! {
    explain(error);
    signal_hook::low_level::exit(FAILED.into())
}
