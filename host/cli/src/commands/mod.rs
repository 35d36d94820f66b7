//! The commands, a file for each. They may use every other folder.

mod backup;
mod buckets;
mod compact;
mod completions;
mod delete;
mod drop_bucket;
mod export;
mod get;
mod import;
mod in_bucket;
#[cfg(feature = "compiler")]
mod precompile;
mod rekey;
mod repair;
mod restore;
mod run;
mod scan;
#[cfg(feature = "serve")]
mod serve;
mod set;
mod stats;
mod verify;

use std::process::ExitCode;

use anyhow::Result;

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
    Buckets(buckets::Buckets),
    DropBucket(drop_bucket::DropBucket),
    Import(import::Import),
    Export(export::Export),
    Stats(stats::ShowStats),
    Verify(verify::Verify),
    Compact(compact::Compact),
    Backup(backup::Backup),
    Restore(restore::Restore),
    Repair(repair::Repair),
    Rekey(rekey::Rekey),
    #[cfg(feature = "compiler")]
    Precompile(precompile::Precompile),
    Completions(completions::Completions),
}

impl Command {
    /// `definition` gives the whole command line, of which this is a part.
    pub fn run(self, globals: &Globals, definition: fn() -> clap::Command) -> Result<ExitCode> {
        match self {
            Self::Run(command) => command.run(globals),
            #[cfg(feature = "serve")]
            Self::Serve(command) => command.run(globals),
            Self::Set(command) => command.run(globals),
            Self::Get(command) => command.run(globals),
            Self::Delete(command) => command.run(globals),
            Self::Scan(command) => command.run(globals),
            Self::Buckets(command) => command.run(globals),
            Self::DropBucket(command) => command.run(globals),
            Self::Import(command) => command.run(globals),
            Self::Export(command) => command.run(globals),
            Self::Stats(command) => command.run(globals),
            Self::Verify(command) => command.run(globals),
            Self::Compact(command) => command.run(globals),
            Self::Backup(command) => command.run(globals),
            Self::Restore(command) => command.run(globals),
            Self::Repair(command) => command.run(globals),
            Self::Rekey(command) => command.run(globals),
            #[cfg(feature = "compiler")]
            Self::Precompile(command) => command.run(globals),
            Self::Completions(command) => command.run(definition()),
        }
    }
}
