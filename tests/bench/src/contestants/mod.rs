//! The stores that are measured, each set up as its own documentation advises.

pub mod device;
pub mod disk;
mod fjall;
pub mod host;
pub mod plugin;
mod redb;
pub mod sqlite;

use std::path::Path;

use anyhow::{Result, bail};
use clap::ValueEnum;
use ferrokv_workload::{Measure, Plan, Row, Subject};
use serde::{Deserialize, Serialize};

use crate::process::now_ns;
use device::Device;
use host::{Host, Tuning};

/// The cache of each peer that is tuned.
const CACHE_SIZE: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Contestant {
    // A disk's speed drifts, so it runs right before the `put` that is compared with it.
    Disk,
    Host,
    Plugin,
    Fjall,
    Redb,
    Sqlite,
    Spin,
}

impl Contestant {
    pub const PEERS: [Self; 4] = [Self::Fjall, Self::Redb, Self::Sqlite, Self::Spin];

    pub fn label(self) -> &'static str {
        match self {
            Self::Host => "ferrokv, host",
            Self::Plugin => "ferrokv, plugin",
            Self::Fjall => "fjall",
            Self::Redb => "redb",
            Self::Sqlite => "SQLite, tuned",
            Self::Spin => "SQLite, as Spin sets it up",
            Self::Disk => "bare disk",
        }
    }

    /// Opens or creates its store. Only ferrokv heeds `tuning`.
    pub fn open(self, directory: &Path, tuning: &Tuning) -> Result<Box<dyn Opened>> {
        Ok(match self {
            Self::Host => Box::new(Host::open(directory, tuning)?),
            Self::Plugin => Box::new(plugin::Plugin::start(&Host::open(directory, tuning)?.store)?),
            Self::Fjall => Box::new(fjall::Fjall::open(directory)?),
            Self::Redb => Box::new(redb::Redb::open(directory)?),
            Self::Sqlite => Box::new(sqlite::Sqlite::open(directory, &sqlite::TUNED)?),
            Self::Spin => Box::new(sqlite::Sqlite::open(directory, &sqlite::SPIN)?),
            Self::Disk => bail!("the bare disk holds no keys"),
        })
    }

    /// The same, for the workloads of devices.
    pub fn open_device(self, directory: &Path, tuning: &Tuning) -> Result<Box<dyn Device>> {
        Ok(match self {
            Self::Host => Box::new(Host::open(directory, tuning)?),
            Self::Fjall => Box::new(fjall::Fjall::open(directory)?),
            Self::Redb => Box::new(redb::Redb::open(directory)?),
            Self::Sqlite => Box::new(sqlite::Sqlite::open(directory, &sqlite::TUNED)?),
            Self::Plugin | Self::Spin | Self::Disk => {
                bail!("{} runs no such workload", self.label())
            }
        })
    }
}

/// A contestant that is ready to run rows.
pub trait Opened {
    fn run(&mut self, plan: &Plan, row: Row) -> Result<Measure>;
}

impl<S: Subject> Opened for S {
    fn run(&mut self, plan: &Plan, row: Row) -> Result<Measure> {
        ferrokv_workload::run(self, plan, row, now_ns)
    }
}
