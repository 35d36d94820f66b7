//! The commands, a file for each.

mod delete;
mod get;
mod run;
mod scan;
#[cfg(feature = "serve")]
mod serve;
mod set;

use std::process::ExitCode;

use anyhow::Result;
use ferrokv::{Bucket, Store};
use ferrokv_protocol::limits;

use crate::globals::Globals;

#[derive(clap::Subcommand)]
pub enum Command {
    Run(run::Run),
    #[cfg(feature = "serve")]
    Serve(serve::Serve),
    Set(set::Set),
    Get(get::Get),
    Delete(delete::Delete),
    Scan(scan::Scan),
}

impl Command {
    pub fn run(self, globals: &Globals) -> Result<ExitCode> {
        match self {
            Self::Run(command) => command.run(globals),
            #[cfg(feature = "serve")]
            Self::Serve(command) => command.run(globals),
            Self::Set(command) => command.run(globals),
            Self::Get(command) => command.run(globals),
            Self::Delete(command) => command.run(globals),
            Self::Scan(command) => command.run(globals),
        }
    }
}

/// The bucket of a command that works on one.
#[derive(clap::Args)]
struct InBucket {
    /// The bucket
    #[arg(long, short, value_name = "NAME", default_value = "default")]
    bucket: String,
}

impl InBucket {
    /// Refuses a bad name without a store, so that none is created for it.
    fn check(&self) -> ferrokv::Result<()> {
        limits::check_bucket_name(&self.bucket)
    }

    fn open(&self, store: &Store) -> ferrokv::Result<Bucket> {
        store.bucket(&self.bucket)
    }
}
