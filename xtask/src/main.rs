//! Builds, tests and measures ferrokv.

mod checkout;
mod components;
mod fingerprint;
mod install;
mod prebuilt;
mod shell;

use anyhow::Result;
use clap::Parser;

/// Builds, tests and measures ferrokv. Each task installs the tools that it needs.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Builds the engine and the plugins into target/components
    Components {
        /// With no name, builds all and refreshes the committed prebuilts
        names: Vec<String>,
        /// Also refreshes the committed prebuilts of those named
        #[arg(long)]
        prebuilt: bool,
    },
}

fn main() -> Result<()> {
    std::env::set_current_dir(checkout::root())?;
    match Task::parse() {
        Task::Components { names, prebuilt } => {
            components::build(&names)?;
            if prebuilt || names.is_empty() { prebuilt::refresh(&names) } else { Ok(()) }
        }
    }
}
